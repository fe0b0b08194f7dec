"""The dynamics of each subject under each condition or label, and their comparison."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from streamlls._base.arrays import Floats, Integers
from streamlls._base.jobs import Mapper
from streamlls.offline._inference import comparison
from streamlls.offline._inference.comparison import Comparison, Measure
from streamlls.offline._inference.damping import Choice, Damping, Stretches, modes_within
from streamlls.offline._inference.permutation import Difference, differences
from streamlls.offline._logs.entry import Entry
from streamlls.offline._logs.spans import Span, common, covered
from streamlls.offline._spectra.spectra import Spectra

# Up to this many groups are all compared with each other, and more only with the first.
ALL_PAIRS = 4

# For each recording, by position, its ordered spans of analysed rows.
Parts = Mapping[int, Sequence[Span]]


@dataclass(frozen=True, eq=False)
class Group:
    """A condition or a label.

    Attributes:
        windows: For each segment, whether most of it lies in this group. Figures use it.
        subjects: Each subject's value of each measure, which is NaN where it has none.
    """

    name: str
    parts: Parts
    windows: np.ndarray
    subjects: dict[str, dict[Measure, float]]

    def typical(self, measure: Measure) -> float:
        """Return the mean over the subjects."""
        values = [own[measure] for own in self.subjects.values() if np.isfinite(own[measure])]
        return float(np.mean(values)) if values else np.nan


@dataclass(frozen=True, eq=False)
class Measurer:
    """Computes each subject's growth rate, frequency and other measures in parts of recordings.

    Attributes:
        subjects: Each recording's subject.
        whole: The modes of each whole recording.
    """

    entries: Sequence[Entry]
    subjects: Sequence[str]
    spectra: Spectra
    whole: Sequence[Stretches]
    choice: Choice
    spread: Mapper

    def groups(
        self, parts: Mapping[str, Parts], shares: Mapping[Measure, Floats] | None = None
    ) -> list[Group]:
        """Measure each named group. ``shares`` are each recording's seconds in each state."""
        modes = self.modes(list(parts.values()))
        return [
            self._group(name, own, fitted, shares or {})
            for (name, own), fitted in zip(parts.items(), modes, strict=True)
        ]

    def modes(self, groups: Sequence[Parts], **limit: int) -> list[dict[int, Stretches]]:
        """Return each group's stretches in each of its recordings."""
        found: list[dict[int, Stretches]] = [{} for _ in groups]
        for at, entry in enumerate(self.entries):
            wanted = []
            for own, parts in zip(found, groups, strict=True):
                if parts.get(at) is entry.clean:
                    own[at] = self.whole[at]
                elif parts.get(at):
                    wanted.append((own, parts[at]))
            fitted = modes_within(entry, [spans for _, spans in wanted], self.spread, **limit)
            for (own, _), stretches in zip(wanted, fitted, strict=True):
                own[at] = stretches
        return found

    def _group(
        self, name: str, parts: Parts, modes: dict[int, Stretches], shares: Mapping[Measure, Floats]
    ) -> Group:
        line, members = self.spectra._timeline, dict[str, list[int]]()
        # Weight each window by its share inside the group. Counting only windows that lie wholly
        # inside would favour short ones, as only those fit into a short visit.
        weights = np.zeros(len(line.starts))
        for at in modes:
            entry, own = self.entries[at], line.of(at)
            starts, stops = line.starts[own] // entry.stride, line.stops[own] // entry.stride
            inside = covered(common(parts[at], entry.clean), starts, stops)
            weights[own] = inside / np.maximum(stops - starts, 1)
            members.setdefault(self.subjects[at], []).append(at)
        growth, hertz = self.spectra.growth_rates, self.spectra.frequencies
        subjects = {}
        for subject, held in members.items():
            mine = (weights > 0) & np.isin(line.recording, held) & ~np.isnan(growth)
            damping = Damping.of([one for at in held for one in modes[at]], self.choice)
            usual, unstable = [np.nan] * 3, np.nan
            if mine.any():
                paper, counts = (growth[mine], hertz[mine], line.durations[mine]), weights[mine]
                usual = np.quantile(paper, 0.5, 1, weights=counts, method="inverted_cdf").tolist()
                unstable = float(np.average(paper[0] > 0, weights=counts))
            total = sum(seconds[held].sum() for seconds in shares.values()) or np.nan
            subjects[subject] = {
                comparison.GROWTH_RATE: damping.growth_rate,
                comparison.FREQUENCY: damping.frequency,
                comparison.PAPER_GROWTH_RATE: usual[0],
                comparison.PAPER_FREQUENCY: usual[1],
                comparison.PAPER_UNSTABLE: unstable,
                comparison.WINDOW: usual[2],
                **{state: float(seconds[held].sum() / total) for state, seconds in shares.items()},
            }
        return Group(name, parts, weights > 0.5, subjects)


def compared(
    groups: Sequence[Group], among: str, seed: int, obstacle: str = ""
) -> list[list[Comparison]]:
    """Return the comparisons of each pair of groups; with an ``obstacle``, untested."""
    pairs = list(combinations(groups, 2))
    pairs = pairs if len(groups) <= ALL_PAIRS else pairs[: len(groups) - 1]
    return [
        _pair(one, other, among, seed, obstacle)
        for one, other in pairs
        if one.subjects or other.subjects
    ]


def _pair(one: Group, other: Group, among: str, seed: int, obstacle: str) -> list[Comparison]:
    names = [*one.subjects, *other.subjects]
    rows = [*one.subjects.values(), *other.subjects.values()]
    both = {name: at for at, name in enumerate(one.subjects) if name in other.subjects}
    measures, first = list(rows[0]), np.arange(len(rows)) < len(one.subjects)
    values = np.array([[row[measure] for measure in measures] for row in rows])
    strata: Integers = np.array([both.get(name, -1) for name in names])
    if among == "conditions" and one.parts.keys() & other.parts.keys():
        obstacle = "some recordings are in both conditions"
    found = differences(values, first, strata, seed)
    found = [Difference(each.units, each.difference) for each in found] if obstacle else found
    results = []
    for measure, difference in zip(measures, found, strict=True):
        ours, theirs = (
            {name: own[measure] for name, own in side.subjects.items() if np.isfinite(own[measure])}
            for side in (one, other)
        )
        sides, paired = (one.name, other.name), len(ours.keys() & theirs.keys())
        results.append(
            Comparison(
                among, measure, sides, "subject", paired, difference, (ours, theirs), obstacle
            )
        )
    return results
