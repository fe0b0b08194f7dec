"""MNE-LSL, which has its own bindings, as the sender of samples and the receiver of events."""

from importlib.util import find_spec

import numpy as np
import pytest

from streamlls import read_log
from tests.harness import until

pytest.importorskip("pylsl", exc_type=(ImportError, RuntimeError))
pytest.importorskip("mne")
if not find_spec("mne_lsl"):
    pytest.skip("needs mne-lsl", allow_module_level=True)


def test_its_player_is_a_source_with_units_and_annotations(stage, name):
    volts = 1e-5 * np.random.default_rng(0).standard_normal((3, 1000))
    np.save(stage.folder / "volts.npy", volts)
    run = stage.run(f"lsl:{name}", "--markers", f"lsl:{name}-annotations", "--test", "analytic")
    run.expect("waiting")
    stage.peer()(f"mne_player({name!r}, {str(stage.folder / 'volts.npy')!r})")
    run.expect("marker", 4)
    run.stop()
    (logged,) = read_log(stage.folder / "log.db")
    assert (logged.channels, logged.rate, logged.units) == (("Fz", "Cz", "Pz"), 250, ("V",) * 3)
    first = int(np.abs(volts.T - logged.samples[0]).sum(axis=1).argmin())
    played = (first + np.arange(logged.n_samples)) % 1000
    np.testing.assert_array_equal(logged.samples, volts.T[played])
    placed = {(m.label, m.duration, int(played[m.index])) for m in logged.markers[-2:]}
    # The player stamps an annotation one period before the sample at its onset.
    assert placed == {("go", 0.5, 249), ("stop", 0.0, 749)}


def test_its_stream_receives_our_events(stage, name):
    emit = f"lsl:{name}-events?numeric&kinds=segment,break"
    run = stage.run(f"lsl:{name}", "--emit", emit, "--test", "analytic", "--max-lag", 60)
    run.expect("waiting")
    receiver, sender = stage.peer(), stage.peer()
    assert receiver(f"mne_stream('{name}-events')") == ["segment", "break"]
    sender(f"outlet({name!r}), push(np.random.default_rng(0).standard_normal((1000, 2)))")
    until(lambda: run.of("segment") and run.of("segment")[-1]["stop"] > 850)
    sent = [event["kind"] for event in run.events if event["kind"] in ("segment", "break")]
    until(lambda: receiver("held['in'].n_new_samples") >= len(sent))
    rows = receiver("held['in'].get_data(held['in'].n_new_samples)[0].T.tolist()")
    assert len(sent) > 4
    assert rows[: len(sent)] == [[kind == "segment", kind == "break"] for kind in sent]
