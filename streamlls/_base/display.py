"""How results show themselves: a short summary as text, and in Jupyter a table or a figure too."""

import base64
import io
from collections.abc import Iterable, Sequence
from html import escape
from itertools import islice
from typing import ClassVar

from streamlls._base.lazy import from_above
from streamlls._base.words import printable, shown

Table = tuple[Sequence[str], Iterable[Iterable[object]]]

_MOST_ROWS = 20


class Shown:
    """The base class of results: in Jupyter, shows the ``repr``, any `_table` and any figure."""

    # The function of `offline.plot` that draws it, if any does.
    _drawn_by: ClassVar[str] = ""

    def _table(self) -> Table | None:
        """Return a header and rows."""
        return None

    def _repr_html_(self) -> str:
        lines = (escape(printable(line)) for line in repr(self).splitlines())
        parts = [f"<p>{'<br>'.join(lines)}</p>"]
        if table := self._table():
            rows = iter(table[1])
            body = "".join(_row("td", row) for row in islice(rows, _MOST_ROWS))
            parts.append(
                f"<table><thead>{_row('th', table[0])}</thead><tbody>{body}</tbody></table>"
            )
            if more := sum(1 for _ in rows):
                parts.append(f"<p>and {more:,} more rows</p>")
        if self._drawn_by:
            parts.append(self._picture())
        # These classes keep Jupyter from reading a user's dollar signs as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'

    def _picture(self) -> str:
        from matplotlib.figure import Figure

        figure, file = Figure((6.0, 2.8), layout="constrained"), io.BytesIO()
        getattr(from_above("offline.plot"), self._drawn_by)(self, ax=figure.subplots())
        figure.savefig(file, format="png", dpi=100)
        source = base64.b64encode(file.getvalue()).decode()
        return f'<img alt="plot.{self._drawn_by}" src="data:image/png;base64,{source}">'


def _row(tag: str, cells: Iterable[object]) -> str:
    return f"<tr>{''.join(f'<{tag}>{escape(shown(cell))}</{tag}>' for cell in cells)}</tr>"
