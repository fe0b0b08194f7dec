"""Compiles every kernel ahead of time, for ``streamlls compile`` and ``streamlls rehearse``.

Like `warm_up`, it lists no kernels. It runs the product on small simulated signals, with each kind
of setting and state model that needs kernels of its own.
"""

import os
import time
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba.core import event

from streamlls import Pipeline, StateModel, offline, simulate
from streamlls._base.words import counted
from streamlls._detectors.registry import ALARMS, SEGMENTER
from streamlls._pipeline.settings import Settings
from streamlls._pipeline.warm_up import warm_up

_RATE = 100.0


class Compiled(NamedTuple):
    """A sentence on what was done, and whether later runs will find the kernels in the cache."""

    text: str
    cached: bool


class _Watcher(event.Listener):
    """Notes where each kernel that had to be compiled is cached; None if it is not."""

    def __init__(self, on_first: Callable[[], None]) -> None:
        self.folders: list[str | None] = []
        self._on_first = on_first

    def on_start(self, compiling: event.Event) -> None:
        compiled = compiling.data["dispatcher"]
        is_subroutine = compiled.targetoptions.get("no_cpython_wrapper")
        if compiled.py_func.__module__.startswith("streamlls") and not is_subroutine:
            if not self.folders:
                self._on_first()
            self.folders.append(compiled.stats.cache_path)

    def on_end(self, _: event.Event) -> None:
        pass


def compile_kernels(on_first: Callable[[], None]) -> Compiled:
    """Compile and cache the kernels. ``on_first`` is called when the first has to be compiled."""
    watcher, started = _Watcher(on_first), time.perf_counter()
    try:
        with event.install_listener("numba:compile", watcher), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Any warning would be about the simulated signals.
            _use_every_kernel()
    except OSError as error:  # The folder was writable, but the disk may be full.
        return _not_cached(str(error))
    seconds = time.perf_counter() - started
    if None in watcher.folders:
        return _not_cached("no folder for it is writable")
    if not watcher.folders:
        return Compiled(f"everything was compiled already; checking took {seconds:.1f} s", True)
    count, folder = counted(len(watcher.folders), "function"), _shared(watcher.folders)
    return Compiled(f"compiled {count} in {seconds:.1f} s, and cached them under {folder}", True)


def _not_cached(why: str) -> Compiled:
    return Compiled(
        f"the cache CANNOT BE WRITTEN ({why}), so every run will compile before it starts. Set the "
        "environment variable NUMBA_CACHE_DIR to a writable folder, for this command and for runs",
        False,
    )


def _shared(folders: list[Any]) -> str:
    try:
        return str(os.path.commonpath(folders))
    except ValueError:  # They are on different drives.
        return str(folders[0])


def _use_every_kernel() -> None:
    for plugin in (SEGMENTER, *ALARMS):
        for options in plugin.variants:
            warm_up(Settings(**options), lambda _: None)
    preprocessing = Settings(decimate=2, pca=2, body_axis="auto")
    for model in _state_models():
        warm_up(preprocessing, lambda _: None, model)
    _label_from_a_tree()


def _state_models() -> list[StateModel | None]:
    """Return a model of each kind: by linear dynamics, by band powers, and by a pose's movement."""
    calm, rhythm = simulate.rotation(0.5, 0.3), simulate.rotation(0.97, 0.8)
    signal = simulate.switching_var([calm, rhythm] * 3, [300, 100] * 3)
    rat = simulate.rat_eeg()
    eeg, labels = rat.samples[:15_000], rat.labels[:15_000]
    walked = np.cumsum(signal.labels % 2)[:, None] * [0.1, 0, 0.1, 0] + [1, 0, 0, 0]
    pose = walked + np.random.default_rng(0).normal(0, 0.01, walked.shape)
    points = "snout_x", "snout_y", "tailbase_x", "tailbase_y"
    return [
        offline.fit_states(signal.samples, _RATE, 2),
        offline.evaluate(eeg, labels, rate=rat.rate, learn=True).model,
        offline.fit_states(pose, 30.0, 2, channels=points, movement=True),
    ]


def _label_from_a_tree() -> None:
    samples = simulate.toy(length=200).samples
    tree = offline.cluster(offline.segment(samples, rate=_RATE, test="analytic"))
    with Pipeline(states=tree.states(2), test="analytic") as pipeline:
        pipeline.process(samples, rate=_RATE)
