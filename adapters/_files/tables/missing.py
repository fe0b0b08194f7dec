"""The values that a tracker writes where it has lost a point, a face or an eye."""

import re
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamlls._model.pose.points import points
from streamlls._signal.roles import words
from streamlls.adapters._files import pose
from streamlls.adapters._files.tables.table import Columns

_GAZEPOINT_FLAG = re.compile(r"([FBLR]POG|[LR]PMM|[LR]PUPIL)V|([LR]P)V")
_TOBII_CODE = re.compile(r"validity (left|right)")
_TRACKER = re.compile(r"gaze|eye|pupil|norm pos|\bpose\b|^au \d|^[fblr]pog|^[lr]p(d|mm|c[xy])$")
_NUMBERED = re.compile(r"([xyz])[_ ]?(\d+)", re.IGNORECASE)
_PUPIL = re.compile(r"(.* )?pupil( (diam\w*|size|area|left|right|l|r|mm|px))*|diameter( \d d)?")
_VALIDITY = re.compile(r"(.*?)[_. ]?valid(ity)?", re.IGNORECASE)


class Guard(NamedTuple):
    """A rule that marks a value as missing, such as a coordinate with a low likelihood.

    It applies in a row if all of ``columns`` are below ``under`` or, when that is None, if all of
    them hold one of ``codes``. This is unrelated to the guard of a sink.
    """

    columns: tuple[int, ...]
    under: float | None = None
    codes: tuple[int, ...] = (0, -1)

    def lost(self, block: Columns) -> NDArray[np.bool_]:
        """Return a mask of the rows to which the rule applies."""
        values = np.array([block[at] for at in self.columns])
        each = np.isin(values, self.codes) if self.under is None else values < self.under
        return np.asarray(each.all(axis=0))


def guards_of(
    names: Sequence[str],
    head: Columns,
    numbers: Collection[int],
    signals: Collection[int],
    cut_off: float,
) -> dict[int, list[Guard]]:
    """Return the rules for missing values of each of the columns ``signals`` that has any.

    ``numbers`` are the positions of all numeric columns, and ``cut_off`` is the least likelihood.
    """
    found: dict[int, list[Guard]] = {at: [] for at in signals}
    spelt = {at: words(names[at]) for at in numbers if names[at]}
    own = {at: score for at, score in pose.guards(names).items() if score in numbers}
    whole = next((at for at, name in spelt.items() if name in ("confidence", "likelihood")), None)
    tracker = any(map(_TRACKER.search, spelt.values()))
    for at, guards in found.items():
        if (score := own.get(at, whole)) is not None and cut_off:
            guards.append(Guard((score,), cut_off))
        # Require the coordinate to be 0 or -1 as well, since a manually placed point may also have
        # a score of 0.
        elif at in own:
            guards.append(Guard((own[at], at)))
        elif whole is not None and tracker:
            guards.append(Guard((whole,)))
        if _PUPIL.fullmatch(spelt.get(at, "")) and _far_from_zero(head[at]):
            guards.append(Guard((at,)))
    for flag in spelt.keys() - signals if tracker else ():
        for at, guards in found.items():
            guards += _flagged(names, flag, at, whole is not None)
    axes = points(
        [_NUMBERED.sub(r"\2_\1", name) if _NUMBERED.fullmatch(name) else name for name in names]
    )
    whole_points = [point for point in axes.values() if set(point) <= found.keys()]
    for x, y, *z in whole_points:
        tracked = len(whole_points) > 1 or _TRACKER.search(spelt[x])
        if tracked and _far_from_zero(np.hypot(head[x], head[y])):
            for at in x, y, *z:
                found[at].append(Guard((x, y)))
    return {at: guards for at, guards in found.items() if guards}


def lost(guards: Sequence[Guard], block: Columns) -> NDArray[np.bool_]:
    """Return the rows in which any of a column's guards says that it is missing."""
    return np.asarray(np.any([guard.lost(block) for guard in guards], axis=0))


def _flagged(names: Sequence[str], flag: int, at: int, has_confidence: bool) -> list[Guard]:
    """Return the rule for column ``at``, if column ``flag`` says when its values are valid.

    Columns named ``success`` or ``valid`` may describe the task instead of the tracking, so they
    count only together with other evidence.
    """
    name, other = names[flag], names[at]
    if found := _GAZEPOINT_FLAG.fullmatch(name):
        return [Guard((flag,))] * bool(re.match(found[1] or f"{found[2]}[CDS]", other))
    if name == "success" and has_confidence:
        return [Guard((flag,))]
    if found := _TOBII_CODE.fullmatch(words(name)):  # Tobii's code runs from 0 (certain) to 4.
        return [Guard((flag,), codes=(2, 3, 4))] * (found[1] in words(other))
    found = _VALIDITY.fullmatch(name)
    return [Guard((flag, at))] * bool(found and other.startswith(found[1]))


def _far_from_zero(values: Any) -> bool:
    """Whether a column stays so far above 0, for its usual step, that a 0 must mean "lost"."""
    values = values[np.isfinite(values) & (values > 0)].astype(float)
    return len(values) > 9 and 0 < 5 * np.median(np.abs(np.diff(values))) < values.min()
