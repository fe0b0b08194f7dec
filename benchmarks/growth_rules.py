"""What each of the instability alarm's rules is worth, and how its constants are chosen.

The alarm has its defaults and no baseline. To save time, each vfdb record is cut to 10 minutes.
"""

import math
import pkgutil
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any
from unittest import mock

import numba
import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import _growth_cases
from benchmarks._growth_cases import Tally
from benchmarks._growth_replay import Replay
from benchmarks._measure import data_folder, table
from streamlls._detectors.instability import fitted, rhythms, ridges, robust_error

# By a name under ``streamlls._detectors.instability``: the value to give it.
Changes = Mapping[str, object]
Scores = dict[str, Tally]

_VFDB_SECONDS = 600
_jackknife = robust_error._jackknife


def _any_growth_a_cycle(exponent: complex, length: int) -> bool:
    return exponent.imag / (2 * np.pi) > fitted._CYCLES / length


RULES: dict[str, Changes] = {
    "Size: 7 deviations above the mean": {"finding._DEVIATIONS": 0.0},
    "Size: a gain of 1.2": {"finding.LEAST_GAIN": 1.0, "ridges.LEAST_GAIN": 1.0},
    "Size: outliers are not ordinary": {"finding._OUTLYING": math.inf},
    "Fits: a rhythm has 2 cycles in its window": {"fitted._CYCLES": 0},
    "Fits: and grows by less than e a cycle": {"fitted._is_rhythm": _any_growth_a_cycle},
    "Fits: other modes stay large for 0.25 s": {"fitted._rise_time": lambda *_: 1},
    "Fits: unless plainly exponential": {"fitted._EXPONENTIAL": 0.0},
    "Fits: lasting growth fires at any size": {"fitted._LASTING": 10**9},
    "Fits: the jackknife": {"robust_error._jackknife": lambda *given: (0.0, _jackknife(*given)[1])},
    "Fits: the jackknife has a slack of 1.15": {"robust_error._SLACK": 1.0},
    "Fits: the noise's colour": {"noise_colour.Colour.at": lambda own, *_: np.ones(own.channels)},
    "Fits: long windows do not hold it on": {"fitted._HOLDING": 10**9},
    "Fits: a runaway holds it on": {"fitted.FittedAlarm._runs_away": lambda *_: False},
    "Spectra: a peak is 4 times its sides": {"ridges._PROMINENCE": 0.0},
    "Spectra: both halves rise": {"ridges._STEADY": -math.inf},
    "Spectra: a glide is no growth": {"ridges._glide": numba.njit(lambda newest, oldest: 1.0)},
    "Spectra: overlapping frames count half": {"ridges._OVERLAP": 1.0},
    "Spectra: a range needs 6 frames": {"rhythms._FEWEST_PAST": 1},
    "Spectra: a frame is a third whole": {"ridges._FULLEST": 0.0},
    "Spectra: a fall by half ends it": {"rhythms._FALL": math.inf},
}
# The values from which each free constant is chosen, while the other keeps its own.
FREE = {"finding._DEVIATIONS": (5.0, 6.0, 7.0, 8.0), "ridges._PROMINENCE": (3.0, 4.0, 5.0)}
# Sets in which nothing happens but what is scored, so that no false firing is tolerable.
_QUIET = ("rijke_tube", "eegmat", "three others")
# The sizes of fitted modes depend on these, and so cannot be replayed when one changes.
_OF_SIZES = ("finding.", "fitted._CYCLES", "fitted._is_rhythm", "fitted._rise_time")


@contextmanager
def changed(changes: Changes) -> Iterator[None]:
    """Put the changes in force. Kernels freeze their constants, so those are compiled again."""
    with ExitStack() as stack:
        for path, value in changes.items():
            owner, name = f"streamlls._detectors.instability.{path}".rsplit(".", 1)
            stack.enter_context(mock.patch.object(pkgutil.resolve_name(owner), name, value))
        if any(path.startswith("ridges.") for path in changes):
            for name in ("cut_frames", "trend", "find_rising"):
                kernel: Any = numba.njit(getattr(ridges, name).__wrapped__, error_model="numpy")
                for module in (ridges, rhythms):
                    stack.enter_context(mock.patch.object(module, name, kernel))
        yield


def scores(replays: list[Replay], changes: Changes) -> Scores:
    """Return each set's false firings and delays under the changes."""
    same_sizes = not any(path.startswith(_OF_SIZES) for path in changes)
    total: Scores = {}
    with changed(changes):
        for replay in replays:
            own = replay.case.tally(replay.events(same_sizes))
            false, delays = total.get(replay.case.group, (0, []))
            total[replay.case.group] = Tally(false + own.false, delays + own.delays)
    return total


def _found(tally: Tally) -> list[float]:
    return [delay for delay in tally.delays if not math.isnan(delay)]


def _cells(tally: Tally) -> list[str]:
    found = _found(tally)
    return [
        f"{tally.false} false",
        f"{len(found)} of {len(tally.delays)}" if tally.delays else "",
        f"at {np.median(found):.3g}" if found else "",
    ]


def _worded(tally: Tally) -> str:
    return ", ".join(filter(None, _cells(tally)))


def _differences(now: Scores, usual: Scores, groups: list[str]) -> str:
    parts = []
    for group in groups:
        pairs = zip(_cells(now[group]), _cells(usual[group]), strict=True)
        if cells := [cell for cell, before in pairs if cell and cell != before]:
            parts.append(f"{group}: {', '.join(cells)}")
    return "; ".join(parts) or "the same"


def _f1(tally: Tally) -> float:
    found = len(_found(tally))
    return 2 * found / (len(tally.delays) + found + tally.false)


def chosen(by_value: dict[float, Scores], groups: list[str]) -> float:
    """Return the value that is quietest in the quiet sets, and then has the best mean F1.

    Of equals, it is the largest, which is the most cautious.
    """

    def merit(value: float) -> tuple[int, float, float]:
        own = by_value[value]
        false = sum(own[group].false for group in groups if group in _QUIET)
        return -false, sum(_f1(own[group]) for group in groups if own[group].delays), value

    return max(by_value, key=merit)


def _left_out_rows(replays: list[Replay], usual: Scores, groups: list[str]) -> Iterator[list[Any]]:
    tried = []
    for path, values in FREE.items():
        own = pkgutil.resolve_name(f"streamlls._detectors.instability.{path}")
        tried.append({v: usual if v == own else scores(replays, {path: v}) for v in values})
    for group in groups:
        row: list[Any] = [group]
        for by_value in tried:
            value = chosen(by_value, [other for other in groups if other != group])
            row += [f"{value:g}", _worded(by_value[value][group])]
        yield row
    yield ["none", *(cell for one in tried for cell in (f"{chosen(one, groups):g}", ""))]


def main() -> None:
    """Print the tables."""
    warnings.simplefilter("ignore", UserWarning)
    data = data_folder()
    real = [Replay(case) for case in _growth_cases.real(data, _VFDB_SECONDS)] if data else []
    makers = _growth_cases.harmless, _growth_cases.growing, _growth_cases.ending
    simulated = [Replay(case) for make in makers for case in make()]
    sets = [list(dict.fromkeys(one.case.group for one in part)) for part in (real, simulated)]
    usual = scores(real + simulated, {})
    title = "With every rule: false firings, onsets found, and their median delay"
    table(title, ["set", "score"], ([group, _worded(own)] for group, own in usual.items()))

    without = ((rule, scores(real + simulated, changes)) for rule, changes in RULES.items())
    rows = ([rule, *(_differences(now, usual, part) for part in sets)] for rule, now in without)
    table("What changes without each rule", ["rule", "real sets", "simulations"], rows)
    if real:
        header = ["left out", "deviations", "its score", "prominence", "its score"]
        table("Constants chosen on the other sets", header, _left_out_rows(real, usual, sets[0]))


if __name__ == "__main__":
    with threadpool_limits(1, "blas"):
        main()
