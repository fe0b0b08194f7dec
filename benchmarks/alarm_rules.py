"""What the rules of the calibrator, the test for bursts and the change alarm are each worth.

Each is changed in turn, and the alarm is scored on every set. Then each set in turn is left out,
and gets the variant that did best on the others. Name ``unstable`` or ``change`` for one alarm.
"""

import math
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks._long_sets import Tally, ours, pooled
from benchmarks._measure import data_folder, table
from benchmarks._variants import Changes, measured_with

Scores = dict[str, Tally]

# Each set's budget. Those with 1 are the long recordings, whose false alarms are pooled.
BUDGETS = {"spindles": 300, "absence_rat": 5, "eegmat": 1, "vfdb": 1, "daphnet": 1}


def _no_growth(*_: Any) -> tuple[dict, list]:
    return {}, []


def _no_peaks(*_: Any) -> list:
    return []


# The tests of growth take most of the time, and `benchmarks.growth_rules` scores them.
BURSTS_ALONE: Changes = {
    "instability.fitted.window_modes": _no_growth,
    "instability.rhythms.Rhythms.add": _no_peaks,
}
CALIBRATOR: dict[str, Changes] = {
    "no learning after the baseline": {"calibrator._REVISION": 10**9},
    "no peak is taken for an episode": {"peaks._EXPLAINED": 1e-300},
    "episodes may be 30% explained, not 15%": {"peaks._EXPLAINED": 0.3},
    "aim at the whole budget, not 70%": {"calibrator._AIM": 1.0},
    "75 bins in a baseline, not 150": {"calibrator._BASELINE_BINS": 75},
}
RULES: dict[str, dict[str, Changes]] = {
    "unstable": {
        "no flanks": {"instability.bursts.spectra._NEAREST_FLANK": 5},
        "no average over frames": {"instability.bursts.spectra._AVERAGED": 1},
        "up to 10 cycles, not 20": {"instability.bursts.spectra.MOST_CYCLES": 10},
        "from 6 cycles, not 4": {"instability.bursts.spectra.FEWEST_CYCLES": 6},
        "no allowance for a step of gain": {"instability.bursts.spectra._GAIN_FRAMES": math.inf},
        "it ends at the threshold, not half of it": {"instability.bursts.follower._ENDED": 1.0},
    },
    "change": {
        "artefacts raise the scan no further": {"peaks._ARTEFACT_POWER": 1.0},
        "the errors' size, not its root": {"change.persistence.POWER": 1.0},
        "13 of 16 blocks in 2 s, not 10 in 2.5 s": {
            "change.persistence._EXEMPT": 3,
            "change.persistence._SECONDS": 2.0,
        },
        "no floor for the longer window": {"change.persistence.LEAST_SIZES": (1.0, 1.0)},
        "no limit on a loud block": {"change.persistence._LOUDEST": 1e9},
    },
}


def _measure(data: Path, kind: str) -> Scores:
    names = [name for name in BUDGETS if kind == "unstable" or name != "spindles"]
    return {name: ours(data, name, kind, BUDGETS[name]) for name in names}


def _loss(scores: Scores, kind: str, without: str) -> float:
    """Add up each set's share of missed episodes, and how often its false alarms triple its due."""
    total = 0.0
    for name, found in scores.items():
        if name != without:
            sought = name != "daphnet" and (name != "eegmat" or kind == "change")
            total += sought * (1 - len(found.delays) / found.episodes)
            total += max(0.0, math.log((found.false + 1) / (BUDGETS[name] * found.hours + 1), 3))
    return total


def _cells(scores: Scores) -> list[str]:
    long = pooled([found for name, found in scores.items() if BUDGETS[name] == 1])
    each = [f"{one.found()}; {one.false} false; F1 {one.f1:.2f}" for one in scores.values()]
    return [*each, f"{long.false / long.hours:.1f}"]


def _rows(data: Path, kind: str) -> Iterator[list[str]]:
    scores: dict[str, Scores] = {}
    for name, changes in ({"as it is": {}} | CALIBRATOR | RULES[kind]).items():
        compiled = any("bursts.spectra" in path for path in changes)
        changes = {**changes, **(BURSTS_ALONE if kind == "unstable" else {})}
        scores[name] = measured_with(changes, partial(_measure, data, kind), compiled)
        yield [name, *_cells(scores[name])]
    chosen = {
        left_out: min(scores, key=lambda name: _loss(scores[name], kind, left_out))
        for left_out in scores["as it is"]
    }
    yield ["chosen on the other sets", *chosen.values(), ""]
    yield ["left-out scores", *_cells({name: scores[best][name] for name, best in chosen.items()})]


def main() -> None:
    """Print the tables."""
    if (data := data_folder()) is not None:
        for kind in sys.argv[1:] or RULES:
            names = [name for name in BUDGETS if kind == "unstable" or name != "spindles"]
            table(
                f"The rules behind `{kind}`", ["variant", *names, "an hour at 1"], _rows(data, kind)
            )


if __name__ == "__main__":
    main()
