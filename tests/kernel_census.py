"""Finds the kernels that a run loads too late. Each use needs a new process, so this is a script.

    python -m tests.kernel_census states FOLDER         saves a state model of each kind
    python -m tests.kernel_census prepare FOLDER NAME   checks `Pipeline.prepare` for one run
    python -m tests.kernel_census compile FOLDER        checks `streamlls compile` for all runs

The last two print a line for each kernel that was missed, and nothing if all is well.
"""

import gc
import importlib
import pkgutil
import sys
from pathlib import Path

import numpy as np
from numba.core.dispatcher import Dispatcher
from scipy.signal import lfilter

from streamlls import Chunk, Pipeline, Source, StateModel, StreamInfo, offline
from streamlls.adapters import CallbackSink
from tests.marked import RATE, subject
from tests.poses import mouse

ROOT = Path(__file__).parents[1]
FAST = {"test": "analytic"}
ALARMS = {**FAST, "false_alarms_per_hour": 10, "growth_rate": 0, "regimes": True}
# By name: the number of channels, or "pose", and the pipeline's options.
RUNS = {
    "paper": (4, {}),
    "paper, wider": (9, {"n_surrogates": 200, "early_stop": False, "order": 2}),
    "regularised": (24, {"regularize": True, "n_surrogates": 200}),
    "filtered": (6, {**FAST, "decimate": 2, "notch": 20, "bandpass": (1, 22), "pca": 3}),
    "treated": (6, {**ALARMS, "reference": "average", "bridge": 0.1, "artefact_limit": 500}),
    "one channel": (1, {**ALARMS, "order": 8, "frequency_band": (5, 20), "stability_rate": 5}),
    "change": (3, {**FAST, "ignore_spikes": True, "blank": 0.2}),
    "baseline": (8, {**ALARMS, "baseline": 12, "blank": 0.2, "growth_rate": -1}),
    "array as baseline": (3, {**ALARMS, "baseline": "array"}),
    "20 channels": (20, ALARMS),
    "128 channels": (128, {**ALARMS, "baseline": 12}),
    "pose": ("pose", {**ALARMS, "body_axis": "auto"}),
    "linear states": (3, {**FAST, "states": "linear"}),
    "wide states": (40, {**FAST, "states": "wide"}),
    "states in components": (6, {**FAST, "states": "components"}),
    "episodes": (3, {**FAST, "states": "episodes"}),
    "movement": ("pose", {**FAST, "states": "movement"}),
    "tree": (3, {**FAST, "states": "tree"}),
}


def loaded():
    """Each kernel that Python can call, with the argument types that it has been loaded for."""
    return {
        f"{one.py_func.__module__}.{one.py_func.__name__}": set(map(str, one.signatures))
        for one in gc.get_objects()
        if issubclass(type(one), Dispatcher)
        and one.py_func.__module__.startswith("streamlls")
        and not one.targetoptions.get("no_cpython_wrapper")
    }


def signal(width):
    """Samples with a change, a growing rhythm, a spike, a dropout and a channel that dies."""
    if width == "pose":
        frame = mouse(40)[0]
        samples, info = frame.to_numpy().copy(), {"rate": 30.0, "channels": tuple(frame)}
    else:
        noise, time = np.random.default_rng(1).normal(size=(4000, width)), np.arange(300)
        samples = np.r_[lfilter([1], [1, -0.8], noise[:2000], axis=0), noise[2000:]]
        samples[2600:2900, 0] += 1.015**time * np.sin(0.8 * time)
        samples[3100, 0], samples[3500:, -1] = 200, 0
        info = {"rate": RATE, "channels": tuple(f"ch{at}" for at in range(width))}
    samples[-700:-695, 0] = np.nan
    return samples, StreamInfo(name="census", **info)


class Uneven(Source):
    """Gives blocks of several lengths, types and layouts, as devices do."""

    def __init__(self, samples, info):
        cuts = np.cumsum(np.resize([1, 1, 7, 120, 32], len(samples)))
        blocks = np.split(samples, cuts[cuts < len(samples)])
        forms = np.array, np.asfortranarray, np.float32, lambda x: np.broadcast_to(x, x.shape)
        chunks = [Chunk(forms[at % 4](block)) for at, block in enumerate(blocks)]
        self._items = iter([info, *chunks[:-3], Chunk(blocks[-3], gap=5), *chunks[-2:]])

    def read(self, timeout):
        if (item := next(self._items, None)) is None:
            raise EOFError
        return [item]


def save_states(folder):
    def clean(width):
        samples, info = signal(width)
        return samples[:3000], info.channels

    for name, width in (("linear", 3), ("wide", 40)):
        samples, names = clean(width)
        offline.fit_states(samples, RATE, 2, channels=names).save(folder / name)
    with Pipeline(folder / "log.db", pca=3, **FAST) as pipeline:
        pipeline.process(clean(6)[0], rate=RATE)
    offline.analyze(folder / "log.db", n_states=2).states.save(folder / "components")
    samples, labels = subject(0, channels=3)
    episodes = offline.fit_states(samples, RATE, labels=labels)
    assert "band powers" in episodes.describe()
    episodes.save(folder / "episodes")
    offline.fit_states(mouse(40)[0]).save(folder / "movement")
    offline.analyze(clean(3)[0], rate=RATE, **FAST).tree.save(folder / "tree")


def prepared(folder, name):
    width, options = RUNS[name]
    (samples, info), options = signal(width), dict(options)
    if options.get("baseline") == "array":
        options["baseline"] = samples[:1500]
    if (states := options.get("states")) == "tree":
        options["states"] = offline.Tree.load(folder / states).states(2)
    elif states:
        options["states"] = StateModel.load(folder / states)
    pipeline = Pipeline(sinks=[CallbackSink(lambda event: None)], max_lag=600, **options)
    pipeline.prepare()
    return pipeline, samples, info


def run(pipeline, samples, info):
    with pipeline:
        pipeline.run(Uneven(samples, info))
    assert pipeline.progress.n_samples >= len(samples)


def report_new(before, when):
    for name, signatures in loaded().items():
        for signature in signatures - before.get(name, set()):
            print(f"{when}: {name}{signature}")


def main(action, folder, name=None):
    folder = Path(folder)
    if action == "states":
        save_states(folder)
    elif action == "prepare":
        ready, before = prepared(folder, name), loaded()
        run(*ready)
        report_new(before, "loaded mid-stream")
    else:
        from streamlls.cli._compiling import compile_kernels

        for module in pkgutil.walk_packages([str(ROOT / "streamlls")], "streamlls."):
            if not module.name.endswith("__main__"):
                importlib.import_module(module.name)
        compile_kernels(lambda: None)
        before = loaded()
        assert len(before) > 20
        for kernel, signatures in before.items():
            if not signatures and not kernel.startswith("streamlls.offline"):
                print(f"never compiled: {kernel}")
        for each in RUNS:
            run(*prepared(folder, each))
        report_new(before, "not compiled ahead")


if __name__ == "__main__":
    main(*sys.argv[1:])
