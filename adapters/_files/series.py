"""What each format's module returns: a file's `Candidate` list, and a `Series` once loaded."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from numpy.typing import NDArray

from streamlls._base.arrays import MAX_CHANNELS, Floats
from streamlls._base.errors import InputError, option
from streamlls._signal.events import Marker
from streamlls._signal.roles import Role

# Samples of shape (n, columns), and their times in seconds if the file has any.
Block = tuple[NDArray[Any], Floats | None]
Reader = Callable[[list[int]], Iterator[Block]]


MAX_MARKERS = 100_000
_BLOCK_VALUES = 1 << 18
_BLOCK_ROWS = 1 << 14


@dataclass(kw_only=True)
class Series:
    """A series as its file describes it, before the user's rate and channels are applied.

    Attributes:
        columns: The name of every column that could be a channel; "" for an unnamed one.
        blocks: A picklable function that takes positions in ``columns``, and yields those columns
            in blocks from the start of the series.
        left_out: By position, the reason why a column is not a channel unless it is asked for by
            name. Such columns are skipped when channels are numbered.
        aside: Like ``left_out``, but these columns keep their number among the channels.
        unnumbered: The roles that put a column of this format in ``left_out``, not ``aside``.
        judged: The columns' roles are settled, and their markers have been read.
        units, types: Empty, or what the file states for each column.
        faults: By position, the error message for a column that cannot be a channel even on
            request.
        rate: The rate that the file declares, in Hz.
        rate_origin: Where the file declares the rate, worded to follow "from" in a note.
        stamped_rate: The rate measured from the timestamps, in Hz.
        breaks: The rows that do not follow on from the row before, in order.
        markers: The file's markers. A marker's time is NaN if only its row is known.
        began: The date and time of its first sample, if the file states them.
        notes_on: Given the positions of the chosen columns, returns the notes that depend on them.
    """

    columns: Sequence[str]
    n_samples: int
    blocks: Reader
    left_out: dict[int, str] = field(default_factory=dict)
    aside: dict[int, str] = field(default_factory=dict)
    unnumbered: tuple[Role, ...] = ()
    judged: bool = False
    units: Sequence[str] = ()
    types: Sequence[str] = ()
    faults: dict[int, str] = field(default_factory=dict)
    rate: float | None = None
    rate_origin: str = "the file's header"
    stamped_rate: float | None = None
    breaks: Sequence[int] = ()
    markers: Sequence[Marker] = ()
    began: datetime | None = None
    notes: list[str] = field(default_factory=list)
    notes_on: Callable[[list[int]], list[str]] = lambda columns: []


@dataclass(frozen=True, kw_only=True)
class Candidate:
    """One item in a file, such as an array, a stream or a table, which may be read as a series.

    Attributes:
        name: The key that selects it; empty if the format holds just one series.
        summary: Its shape and kind, for listings.
        load: A function that returns the `Series`, or None if the item is not a series.
        rank: Without a key, only candidates of the highest rank are considered, and never one of
            rank 0, such as an array of timestamps.
        family: Shared by the trials or animals of one experiment, which are read together.
        moment: Equal for series that were sampled at the same times, which are joined as channels.
        globbed: If false, a glob selects this item only when it matches no other series.
    """

    name: str
    summary: str
    load: Callable[[], Series] | None = None
    rank: int = 1
    family: str | None = None
    moment: object = None
    globbed: bool = True


def block_rows(width: int) -> int:
    """Return how many rows of ``width`` values to read at once."""
    return max(1, min(_BLOCK_ROWS, _BLOCK_VALUES // max(1, width)))


def unnamed(count: int) -> list[str]:
    """Return the `Series.columns` of channels without names."""
    # Allow far more than `MAX_CHANNELS`, so that channels can be picked from a wide array, but
    # refuse something like a video with a column for each pixel.
    if count > 256 * MAX_CHANNELS:
        check_width(count)
    return [""] * count


def dimensions(shape: Sequence[int]) -> str:
    """Return a shape as people write it."""
    return " x ".join(map(str, shape)) or "a single value"


def check_width(count: int) -> None:
    """Refuse more channels than can be analysed."""
    if count > MAX_CHANNELS:
        raise InputError(
            f"{count:,} channels exceed the limit of {MAX_CHANNELS:,}. Pick some with "
            f"{option('channels')}, or pass {option('layout')} if samples were taken for channels"
        )


def too_many(name: object, count: int, notes: list[str]) -> bool:
    """Whether ``count`` exceeds `MAX_MARKERS`. If so, add a note that ``name`` gives none."""
    if count > MAX_MARKERS:
        notes.append(f"Took no markers from {name}, which has over {MAX_MARKERS:,}.")
    return count > MAX_MARKERS


def unchecked(what: str) -> str:
    """Return the note for a format whose reading was not checked against its specification."""
    return (
        f"Not checked against the format's own description: {what}. Compare them with the "
        "maker's program."
    )


def no_rate() -> str:
    """Return the message for a series that has no rate."""
    return f"the sampling rate is not stated. Pass it, in Hz, with {option('rate')}"
