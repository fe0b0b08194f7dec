"""What a page is made of. All text here is plain; the template escapes it."""

import base64
import io
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import islice

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import TightLayoutEngine

from streamlls._base.arrays import Floats
from streamlls._base.words import printable, shown

# Inches. A full-width figure is shown at about 100 pixels to the inch.
FULL, HALF, THIRD = 11.0, 5.4, 3.6
_MOST_ROWS, _SHORT = 300, 12


@dataclass(frozen=True)
class Picture:
    """A figure as a data URL, with ``reading``, the caption that says how to read it."""

    title: str
    reading: str
    source: str
    size: str


@dataclass(frozen=True)
class Table:
    """Rows of text; ``colors`` gives each row a swatch, and ``more`` counts rows left out."""

    title: str
    reading: str
    header: Sequence[str]
    rows: list[list[str]]
    more: int
    colors: Sequence[str] = ()


@dataclass(frozen=True)
class Fold:
    """Blocks that stay hidden until their title is clicked."""

    title: str
    blocks: list["Block"]


@dataclass(frozen=True)
class Card:
    """Blocks in a frame of one colour, under a title and a few sentences."""

    title: str
    color: str
    text: str
    blocks: list["Block"]


@dataclass(frozen=True)
class Applet:
    """A part that runs in the browser. Nothing here is escaped, so users' text goes in ``data``.

    Attributes:
        markup: Its HTML.
        scripts: JavaScript, which is run in order.
        data: JSON, which those find in the element ``applet-data``.
    """

    markup: str
    scripts: Sequence[str]
    data: str


Block = str | Picture | Table | Fold | Card | Applet


@dataclass(frozen=True)
class Section:
    """A heading and its blocks. Without blocks it is left out."""

    title: str
    blocks: list[Block] = field(default_factory=list)


def picture(
    title: str,
    reading: str,
    draw: Callable[[Axes], object],
    width: float = HALF,
    height: float = 3.5,
) -> Picture:
    """Draw on one axis."""
    figure = canvas(width, height)
    draw(figure.subplots())
    return finished(title, reading, figure)


def canvas(width: float, height: float) -> Figure:
    """Return an empty figure that needs no screen."""
    return Figure((width, height))


def finished(title: str, reading: str, figure: Figure) -> Picture:
    """Store a figure as SVG, whose text the browser draws in any script."""
    # Laid out once, here: an engine left on the figure would draw it all twice more.
    TightLayoutEngine(pad=0.4, h_pad=0.5, w_pad=1.5).execute(figure)
    file = io.BytesIO()
    figure.savefig(file, format="svg", dpi=150, metadata=dict.fromkeys(("Date", "Creator", "Type")))
    return embedded(title, reading, file.getvalue(), figure.get_figwidth())


def embedded(title: str, reading: str, svg: bytes, width: float) -> Picture:
    """Store an SVG image, of one of the three widths."""
    source = "data:image/svg+xml;base64," + base64.b64encode(svg).decode()
    size = {FULL: "full", HALF: "half", THIRD: "third"}[width]
    return Picture(printable(title, 200), reading, source, size)


def table(
    title: str,
    reading: str,
    header: Sequence[str],
    rows: Iterable[Iterable[object]],
    colors: Sequence[str] = (),
) -> Table:
    """Format the first 300 rows."""
    rest = iter(rows)
    kept = [[shown(value) for value in row] for row in islice(rest, _MOST_ROWS)]
    return Table(title, reading, header, kept, sum(1 for _ in rest), colors)


def percent(share: float) -> str:
    """Format a share."""
    if 0 < share < 0.005:
        return "<1%"
    return f"{share:.0%}" if np.isfinite(share) else shown(None)


def p_value(chance: float) -> str:
    """Format a p-value."""
    return f"p = {chance:.2g}"


def median(values: Floats) -> float:
    """Return the median of what is not NaN, or NaN."""
    known = values[~np.isnan(values)]
    return float(np.median(known)) if len(known) else np.nan


def folded(one: Table) -> Block:
    """Hide a table that is not short."""
    count = len(one.rows) + one.more
    return one if count <= _SHORT else Fold(f"{one.title} ({count:,})", [one])
