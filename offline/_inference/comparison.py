"""One measure compared between two sides, as the report and its file of results give it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from streamlls.offline._inference.permutation import LEVEL, Difference


class Measure(NamedTuple):
    """A measured quantity: its key in the results file, its name in the report, and its unit."""

    key: str
    called: str
    unit: str

    @property
    def heading(self) -> str:
        """Its name with its unit."""
        return f"{self.called} ({self.unit})" if self.unit else self.called


GROWTH_RATE = Measure("growth_rate", "growth rate", "1/s")
FREQUENCY = Measure("frequency", "frequency", "Hz")
PAPER_GROWTH_RATE = Measure("paper_growth_rate", "the paper's growth rate", "1/s")
PAPER_FREQUENCY = Measure("paper_frequency", "the paper's frequency", "Hz")
PAPER_UNSTABLE = Measure("paper_unstable_share", "the paper's share of unstable windows", "")
WINDOW = Measure("window", "window length", "s")
AMPLITUDE = Measure("amplitude", "amplitude", "dB")


@dataclass(frozen=True)
class Comparison:
    """A test, and the points that it was made on.

    Attributes:
        among: ``conditions``, ``labels``, ``events`` or ``trials``.
        unit: What was permuted: ``subject`` or ``trial``.
        paired: How many subjects are on both sides.
        points: For each side, the value of each unit, by name.
        obstacle: Why there is no test, if it is not for lack of units.
    """

    among: str
    measure: Measure
    sides: tuple[str, str]
    unit: str
    paired: int
    found: Difference
    points: tuple[dict[str, float], dict[str, float]]
    obstacle: str = ""

    @property
    def tested(self) -> bool:
        """Whether it has a p-value."""
        return not math.isnan(self.found.p_value)

    @property
    def significant(self) -> bool:
        """Whether it is significant after the correction for multiple comparisons."""
        return self.found.p_corrected <= LEVEL

    @property
    def limit(self) -> str:
        """Why this test could not show a difference, or "" if it could."""
        units = "{} against {}".format(*self.found.units)
        if not self.tested:
            lacking = f"the test needs two {self.unit}s in each group, and has {units}"
            return f"no inference is possible: {self.obstacle or lacking}"
        if self.found.least_p > LEVEL:
            return (
                f"too few {self.unit}s: {units} cannot give a p-value below "
                f"{self.found.least_p:.2g}, nor a 95% interval"
            )
        return ""

    def numbers(self) -> dict[str, Any]:
        """Return the comparison as a dict for the results file."""
        return {
            "measure": self.measure.key,
            "measured_in": self.measure.unit,
            "among": self.among,
            "conditions": list(self.sides),
            "unit": self.unit,
            **self.found._asdict(),
            "paired": self.paired,
            "significant": self.significant,
            "note": self.limit,
            "points": dict(zip(self.sides, self.points, strict=True)),
        }


def corrected(families: Sequence[Sequence[Comparison]]) -> list[Comparison]:
    """Join families of tests, each corrected within itself, by Bonferroni's correction."""
    count = sum(any(one.tested for one in family) for family in families)
    return [
        replace(one, found=one.found._replace(p_corrected=min(count * one.found.p_corrected, 1.0)))
        for family in families
        for one in family
    ]
