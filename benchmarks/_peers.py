"""Other detectors, run in an environment of their own, since claspy pins an old Numba.

As a script it imports nothing from this project: ``python _peers.py JOB INPUT.npz`` prints JSON.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

Update = Callable[[Any], bool]


def ask(job: str, script: str = __file__, **arrays: Any) -> Any:
    """Run a script's job in the peers' environment; return None, and say so, if there is none."""
    default = Path(__file__).resolve().parents[1] / ".venv-peers" / "bin" / "python"
    python = Path(os.environ.get("STREAMLLS_PEERS", default))
    if not python.exists():
        print("\nSkipped the other detectors: run 'make .venv-peers', or set STREAMLLS_PEERS.")
        return None
    with tempfile.TemporaryDirectory() as folder:
        np.savez(Path(folder, "input.npz"), **arrays)
        words = [str(python), "-P", script, job, str(Path(folder, "input.npz"))]
        return json.loads(subprocess.check_output(words))


def _each_channel(make: Callable[[], Any], channels: int) -> Update:
    detectors = [make() for _ in range(channels)]

    def update(sample: list[float]) -> bool:
        fired = False
        for detector, value in zip(detectors, sample, strict=True):
            detector.update(value)
            fired |= detector.drift_detected
        return fired

    return update


def _adwin(level: float, channels: int) -> Update:
    from river.drift import ADWIN

    return _each_channel(lambda: ADWIN(delta=np.exp(-min(level, 700.0)), clock=2), channels)


def _page_hinkley(level: float, channels: int) -> Update:
    from river.drift import PageHinkley

    return _each_channel(lambda: PageHinkley(threshold=level, delta=0.5), channels)


def _focus(channels: int) -> Callable[[Any], float]:
    from changepoint_online import MDFocus, MDGaussian

    # Pruning on pairs of channels is the approximation that its authors offer for speed.
    pairs = np.arange(channels).reshape(-1, 2)
    detector = MDFocus(MDGaussian(), pruning_dimensions=list(pairs))

    def statistic(sample: list[float]) -> float:
        detector.update(np.array(sample))
        return float(detector.statistic())

    return statistic


def _md_focus(level: float, channels: int) -> Update:
    statistic = _focus(channels)
    return lambda sample: statistic(sample) > level


def _class(level: float, channels: int) -> Update:
    from claspy.streaming.segmentation import StreamingClaSPSegmentation

    detector = StreamingClaSPSegmentation(n_timepoints=2000, n_warmup=1000, window_size=20)
    return lambda sample: detector.update(sample[0]) is None


def _alarms(make: Callable[[float, int], Update], level: float, run: np.ndarray) -> list[int]:
    """Return where a detector fires; it starts afresh after each alarm."""
    update, found = make(level, run.shape[1]), []
    for index, sample in enumerate(run.tolist()):
        if update(sample):
            found.append(index)
            update = make(level, run.shape[1])
    return found


def _tuned(make: Callable[[float, int], Update], runs: np.ndarray, chance: float) -> float:
    """Return the level at which this share of the steady runs raises an alarm."""
    if make is _md_focus:
        peaks = [max(map(_focus(run.shape[1]), run.tolist())) for run in runs]
        return float(np.quantile(peaks, 1 - chance))
    low, high = 0.01, 700.0
    for _ in range(9):
        level = (low * high) ** 0.5
        share = np.mean([any(map(make(level, run.shape[1]), run.tolist())) for run in runs])
        low, high = (level, high) if share > chance else (low, level)
    return (low * high) ** 0.5


def _detect(given: Any) -> dict[str, list[list[list[int]]]]:
    def energy(runs: np.ndarray) -> np.ndarray:
        errors = runs[..., 1:, :] - runs[..., :-1, :] @ given["coupling"].T
        errors = np.concatenate([runs[..., :1, :], errors], axis=-2)
        return np.mean(errors**2, axis=-1, keepdims=True)

    makers = {"ADWIN": _adwin, "Page-Hinkley": _page_hinkley, "MDFocus": _md_focus}
    setups = [(name, make, np.asarray) for name, make in makers.items()]
    setups += [(f"{name}, given the true model", makers[name], energy) for name in list(makers)[:2]]
    results = {}
    for name, make, view in setups:
        level = _tuned(make, view(given["steady"]), float(given["chance"]))
        results[name] = [
            [_alarms(make, level, run) for run in runs] for runs in view(given["trials"])
        ]
    return results


def _speed(given: Any) -> dict[str, float]:
    makers = {"ADWIN": _adwin, "Page-Hinkley": _page_hinkley, "MDFocus": _md_focus, "ClaSS": _class}
    speeds, level = {}, 25.0 * given["stream"].shape[1]  # So high that they seldom start afresh.
    for name, make in makers.items():
        _alarms(make, level, given["stream"][:2500])
        started = time.perf_counter()
        _alarms(make, level, given["stream"])
        speeds[name] = len(given["stream"]) / (time.perf_counter() - started)
    return speeds


if __name__ == "__main__":
    print(json.dumps({"detect": _detect, "speed": _speed}[sys.argv[1]](np.load(sys.argv[2]))))
