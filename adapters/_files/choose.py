"""Chooses which of the series in a file to read."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from fnmatch import fnmatchcase

from streamlls._base.errors import InputError, option
from streamlls._base.words import listed
from streamlls.adapters._files.series import Candidate


def choose(held: Sequence[Candidate], key: str | None) -> tuple[list[Candidate], list[str]]:
    """Return the series that ``key`` matches, and notes on the choice.

    Without a key, return those of the highest rank, or raise `InputError` if that is ambiguous.
    """
    held = sorted(held, key=lambda candidate: _natural(candidate.name))
    if len(held) == 1 and not held[0].name and held[0].load:
        return held, [] if key is None else [f"Ignored the key {key!r}: there is one series only."]
    if not any(candidate.load for candidate in held):
        raise InputError(f"there is no series of samples to read. {_contents(held)}")
    return _obvious(held) if key is None else _matching(held, key)


def side_by_side(chosen: Sequence[Candidate]) -> bool:
    """Whether these are numbered series that their file says were sampled together."""
    marks = {(candidate.moment, _pattern(candidate.name)) for candidate in chosen}
    return len(chosen) > 1 and len(marks) == 1 and chosen[0].moment is not None


def _obvious(held: Sequence[Candidate]) -> tuple[list[Candidate], list[str]]:
    best = _best(held)
    if not best:
        raise InputError(
            f"nothing looks like a signal; name the series to read with {option('key')}. "
            f"{_contents(held)}"
        )
    if side_by_side(best):
        return best, _others(held, best)
    if len({candidate.family or candidate.name for candidate in best}) > 1:
        key = _suggestion(best)
        join = f", and add {option('join', True)} if they are the channels of one recording"
        join = join if "*" in key else ""
        raise InputError(
            f"there are several series; choose with {option('key')}, as in "
            f"{option('key', key)}{join}\n" + _contents(held)
        )
    if len(held) == 1:
        return best, []
    return best, [" ".join([f"Read {_described(best, 4)}.", *_others(held, best)])]


def _others(held: Sequence[Candidate], best: Sequence[Candidate]) -> list[str]:
    others = [c for c in held if c.load and 0 < c.rank < best[0].rank]
    return [f"Left out {_described(others, 6)}; --key chooses."] * bool(others)


def _matching(held: Sequence[Candidate], key: str) -> tuple[list[Candidate], list[str]]:
    path = _path(key)
    readings: list[Callable[[str], bool]] = [
        lambda name: name == key,
        lambda name: _path(name) == path,
        lambda name: fnmatchcase(_path(name), path),
        lambda name: _path(name).endswith(f"/{path}"),
    ]
    found = next(filter(None, ([c for c in held if fits(c.name)] for fits in readings)), [])
    usable = [candidate for candidate in found if candidate.load]
    # A glob such as '*' should not select the timestamps stored beside a signal.
    usable = [candidate for candidate in usable if candidate.rank and candidate.globbed] or usable
    if usable:
        taken = {candidate.name for candidate in usable}
        rest = [candidate.name for candidate in found if candidate.name not in taken]
        return usable, [f"Left out matches that are not signals: {listed(rest, 6)}."] * bool(rest)
    inside = [c for c in held if fnmatchcase(f"/{_path(c.name)}", f"*/{path}/*")]
    if _best(inside):
        return _obvious(inside)
    fault = (
        f"{_described(found, 4)} is not a series of samples"
        if found
        else f"nothing matches the key {key!r}"
    )
    advice = f"; try {option('key', _suggestion(best))}" if (best := _best(held)) else ""
    raise InputError(f"{fault}{advice}\n{_contents(held)}")


def _best(held: Sequence[Candidate]) -> list[Candidate]:
    top = max((candidate.rank for candidate in held if candidate.load), default=0)
    return [candidate for candidate in held if candidate.load and candidate.rank == top > 0]


def _path(name: str) -> str:
    """Normalise a name to slashes, so that keys work in both MATLAB's and HDF5's notation."""
    return re.sub(r"[.{(]", "/", re.sub(r"[})]", "", name)).strip("/")


def _natural(name: str) -> list[str | int]:
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"([0-9]+)", name))]


def _pattern(name: str) -> str:
    numbered = re.sub(r"(?<![^/.{(_])[0-9]+(\.[0-9]+)?(?![^/.})])", "*", name)
    return numbered if numbered != name else re.sub(r"(?<=\D)[0-9]+$", "*", name)


def _suggestion(candidates: Sequence[Candidate]) -> str:
    pattern, count = Counter(_pattern(c.name) for c in candidates).most_common(1)[0]
    return pattern if count > 1 else candidates[0].name


def _described(candidates: Sequence[Candidate], most: int) -> str:
    """List names and shapes, with numbered siblings of one shape as a single entry."""
    groups: dict[tuple[str, str], list[str]] = {}
    for candidate in candidates:
        groups.setdefault((_pattern(candidate.name), candidate.summary), []).append(candidate.name)
    entries: list[str] = []
    for (_, summary), names in groups.items():
        if len(names) > 3:
            entries.append(f"{names[0]} to {names[-1]} ({len(names):,} of them, each {summary})")
        else:
            entries += [f"{name} ({summary})" if name else summary for name in names]
    return listed(entries, most)


def _contents(held: Sequence[Candidate]) -> str:
    likeliest_first = sorted(held, key=lambda candidate: -candidate.rank if candidate.load else 1)
    return f"The file holds: {_described(likeliest_first, 24) or 'nothing'}"
