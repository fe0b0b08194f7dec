"""What a Python user meets: options, a summary, and mistakes named in Python's terms."""

import ast
import inspect
import pydoc
import re
import warnings

import numpy as np
import pandas as pd
import pytest

from streamlls import (
    ChangeDetector,
    Guard,
    InputError,
    Pipeline,
    RegimeDetector,
    Segmenter,
    StateTracker,
    offline,
    simulate,
)
from streamlls._pipeline.settings import DEFAULTS
from streamlls.adapters import CallbackSink, read_recordings
from tests.conftest import ROOT
from tests.pipeline.test_live import INFO, Script, chunks
from tests.pipeline.test_loop import CHANGE, flips, recording
from tests.signals import steady


def test_every_option_is_in_the_signature_and_the_help():
    parameters = inspect.signature(Pipeline).parameters
    assert {name: parameters[name].default for name in DEFAULTS} == DEFAULTS
    assert "growth_rate: fire when a mode of the signal" in pydoc.render_doc(Pipeline)


def test_process_sums_up_its_own_recordings():
    with Pipeline(sinks=CallbackSink(id, guard=Guard(total=4)), **CHANGE) as pipeline:
        first, second = (pipeline.process(recording(flips(2))) for _ in range(2))
    assert (first.n_samples, second.n_samples, pipeline.progress.n_samples) == (2000, 2000, 4000)
    assert [one.stimuli.total() for one in (first, second)] == [3, 1]
    assert "1 recording, 2,000 samples" in str(second) and "1 sent, 2 withheld" in str(second)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        (np.zeros((9, 2)), "rate="),
        (pd.DataFrame({"a": [1]}), "rate="),
        ("x.npy", "No such file"),
        ([[1]], "no series"),
        (3, "no series"),
    ],
)
def test_what_is_no_recording_or_source_is_refused_with_the_cause(given, cause):
    with Pipeline() as pipeline:
        with pytest.raises(InputError, match=cause):
            pipeline.process(given)
        with pytest.raises(InputError, match="open_source"):
            pipeline.run(given)
    with pytest.raises(InputError, match="StateModel"):
        Pipeline(states=given)


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize("options", [{"bandpass": (8, 12)}, {"decimate": 2, "pca": 1}])
def test_an_array_as_baseline_is_preprocessed_as_a_recording_is(live, options):
    def events(baseline):
        sink = CallbackSink((found := []).append, kinds="change,status", trigger=False)
        with Pipeline(sinks=[sink], test="analytic", baseline=baseline, **options) as pipeline:
            if live:
                pipeline.run(Script([INFO, *chunks(500, x, patient=True)]))
            else:
                pipeline.process(frame(x))
        return sorted(repr(one) for one in found if getattr(one, "state", "") != "compiling")

    def frame(samples):
        return read_recordings(pd.DataFrame(samples, columns=INFO.channels), rate=INFO.rate)

    earlier, x = steady(4000, 2, seed=1), flips(1, 1500)
    found = events(earlier)
    assert found == events(frame(earlier)[0]) and "the threshold is" in str(found)


def test_an_array_that_is_in_components_already_still_serves_as_baseline():
    with Pipeline(test="analytic", pca=1, baseline=steady(2000, 1)) as pipeline:
        assert pipeline.process(recording(steady(3000, 2))).n_samples == 3000


def test_a_model_that_was_fitted_after_preprocessing_says_so_outside_a_pipeline(tmp_path):
    x = flips(3, 400)
    with Pipeline(tmp_path / "a.db", test="analytic", decimate=2) as pipeline:
        pipeline.process(recording(x))
    model = offline.analyze(tmp_path / "a.db", recheck=False).fit_states(2)
    for use in (model.label, model.probabilities, lambda _: StateTracker(model)):
        with pytest.warns(UserWarning, match="fitted after decimate") as warned:
            use(x)
        assert warned[0].filename == __file__
    with warnings.catch_warnings(action="error"), Pipeline(decimate=2, states=model) as pipeline:
        assert pipeline.process(recording(x)).events["state"] >= 6
        offline.analyze(tmp_path / "a.db", recheck=False).report(tmp_path / "a.html")


def test_a_detector_does_not_ignore_an_index_of_times_or_with_skips_in_silence():
    def use(frame):
        Segmenter(test="analytic").update(frame)

    frame = pd.DataFrame(simulate.toy().samples)
    for index in (frame.index / 10, pd.to_timedelta(frame.index, "s"), [0, *range(5, 184)]):
        with pytest.warns(UserWarning, match="index is not used"):
            use(frame.set_axis(index))
    with warnings.catch_warnings(action="error"):
        use(frame[20:])
        Segmenter().update(frame.set_axis(frame.index / 10), frame.index / 10)


@pytest.mark.parametrize("kind", [Segmenter, ChangeDetector, RegimeDetector])
def test_a_series_that_is_taken_for_one_sample_is_pointed_out(kind):
    with pytest.warns(UserWarning, match=r"100 channels.*\(n, 1\)"):
        kind(100.0).update(np.zeros(100))
    with warnings.catch_warnings(action="error"):
        (short := kind(100.0)).update(np.zeros(30))
        kind(100.0, channels=[*map(str, range(70))]).update(np.zeros(70))
    with pytest.warns(UserWarning, match="30 channels"):
        short.flush()


def test_the_same_mistake_names_an_argument_in_python_and_a_flag_in_the_command(command, tmp_path):
    np.save(tmp_path / "x.npy", steady(100))
    (tmp_path / "x.db").touch()
    assert "with --rate" in command("segment", "x.npy", status=2).stderr
    assert "--overwrite" in command("segment", "x.npy", "--rate", 1, "-o", "x.db", status=2).stderr
    np.savez(tmp_path / "y.npz", **{f"cell {at}": steady(100) for at in range(2)})
    assert "as in --key 'cell *'" in command("segment", "y.npz", status=2).stderr.replace('"', "'")
    with pytest.raises(InputError, match="with rate="):
        read_recordings(tmp_path / "x.npy")
    with pytest.raises(InputError, match="pass overwrite=True"):
        Pipeline(tmp_path / "x.db")


def test_no_error_of_the_library_spells_out_a_flag():
    folders = [ROOT / "adapters", ROOT / "offline", *(ROOT / "streamlls").glob("_*/")]
    spelt = [
        f"{path.name}:{node.lineno}"
        for folder in folders
        for path in folder.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Raise) and re.search("--[a-z]", ast.unparse(node))
    ]
    assert spelt == []
