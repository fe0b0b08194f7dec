"""The page's files, and its empty Bokeh plots, whose named parts page.js fills from frames.

Names and labels from a log reach Bokeh only through text glyphs, which interpret neither TeX nor
HTML, so that a log cannot inject markup.
"""

import json
from importlib import resources
from typing import Any

from bokeh.embed import json_item
from bokeh.models import BasicTicker, ColumnDataSource, FixedTicker, Range1d
from bokeh.plotting import figure
from bokeh.util.paths import static_path

from streamlls._detectors.registry import TRACKER, URGENT_FIRST

# As in page.css.
_PANEL, _GRID, _DIM, _INK = "#151b24", "#252e3b", "#8d99ab", "#e6ebf2"
_BLUE, _AMBER, _RED, _VIOLET = "#6cb6ff", "#f2b84b", "#ff6b6b", "#c39bff"
_GREEN = "#56d49b"
_TRIGGERS = (
    ("withheld", "x", _AMBER),
    ("sham", "circle", _INK),
    ("sent", "inverted_triangle", _GREEN),
)
_FONT = "system-ui, sans-serif"
_LEFT = 60
_TIME = "time in the recording (min:s)"
_FAR = 20  # Beyond the ends of the growth axis.


def files() -> dict[str, tuple[str, bytes]]:
    """Return the media type and content at each of the page's addresses."""
    here = resources.files(__package__)
    plots = [json_item(plot, plot.name) for plot in (_signals(), _growth(), _health(), _modes())]
    tiles = "".join(
        f'<section id="tile-{alarm.name}"><h2>{alarm.title}</h2><b></b><p></p>'
        '<meter low="0.75" high="0.99" optimum="0" hidden></meter><small></small></section>'
        for alarm in (*URGENT_FIRST, TRACKER)
    )
    page = (here / "page.html").read_bytes().replace(b"<!-- alarms -->", tiles.encode())
    return {
        "/": ("text/html", page),
        "/page.css": ("text/css", (here / "page.css").read_bytes()),
        "/page.js": ("text/javascript", (here / "page.js").read_bytes()),
        "/bokeh.js": ("text/javascript", (static_path() / "js" / "bokeh.min.js").read_bytes()),
        "/plots": ("application/json", json.dumps(plots).encode()),
    }


def _signals() -> Any:
    plot = _plot("signals", "time", None)
    # Must match the margins of the channel names in page.css.
    plot.update(min_border_top=0, min_border_bottom=46)
    plot.xaxis.axis_label = _TIME
    plot.xgrid.visible = False
    plot.vstrip(
        "x0", "x1", source=_source("gaps", "x0", "x1"), color=_DIM, fill_alpha=0.25, line_alpha=0.4
    )
    plot.segment("x", 0, "x", "top", source=_source("breaks", "x", "top"), color=_DIM, alpha=0.45)
    traces = _source("traces", "xs", "ys")
    plot.multi_line("xs", "ys", source=traces, color=_BLUE, line_width=1, line_join="bevel")
    changes = _alarms(plot, 2)
    plot.segment("onset", 0.008, "x", 0.008, source=changes, color=_AMBER, line_width=5)
    markers = _source("markers", "x", "text")
    plot.vspan("x", source=markers, color=_VIOLET, line_dash="dashed", line_width=1.5)
    _label(plot, markers, 0.995, _VIOLET, "top_left")
    states = _source("states", "x", "text")
    plot.vspan("x", source=states, color=_GREEN, line_width=1.5)
    _label(plot, states, 0.07, _GREEN, "bottom_left")
    _label(plot, _source("gap_labels", "x", "text"), 0.005, _INK, "bottom_left")
    _label(plot, _outages(plot), 0.5, _AMBER, "center_left")
    for name, marker, colour in _TRIGGERS:
        fill = colour if name == "sent" else _PANEL
        style = {"marker": marker, "size": 14, "line_width": 2.5, "line_color": colour}
        plot.scatter(
            "x", 0.88, source=(own := _source(name, "x", "text")), fill_color=fill, **style
        )
        _label(plot, own, 0.85, colour, "top_center")
    return plot


def _growth() -> Any:
    plot = _plot("growth", "trend", "growth")
    plot.yaxis.axis_label = "per second"
    _outages(plot)
    _alarms(plot, 1)
    plot.hspan([0], color=_RED, line_width=1.5)
    plot.hspan("at", source=_source("threshold", "at"), color=_RED, line_dash="dashed")
    leading = _source("leading", "x", "y", "size", "median")
    plot.scatter("x", "y", size="size", source=leading, color=_BLUE, alpha=0.55, line_width=0)
    plot.line("x", "median", source=leading, color=_INK, line_width=1.5)
    running = _source("stability", "x", "y", "low", "high")
    plot.varea("x", "low", "high", source=running, color=_VIOLET, alpha=0.25)
    plot.line("x", "y", source=running, color=_VIOLET, line_width=2)
    return plot


def _health() -> Any:
    plot = _plot("health", "trend", "lag")
    plot.yaxis[0].update(axis_label="ms", ticker=BasicTicker(desired_num_ticks=2))
    plot.ygrid.visible, plot.xaxis.axis_label = False, _TIME
    _outages(plot)
    plot.hspan("at", source=_source("max_lag", "at"), color=_RED, line_dash="dashed")
    lag = _source("lag", "x", "y")
    plot.varea("x", 0, "y", source=lag, color=_BLUE, alpha=0.25)
    plot.line("x", "y", source=lag, color=_BLUE, line_width=1.5)
    losses = _source("losses", "x", "y", "text")
    plot.vspan("x", source=losses, color=_AMBER, line_width=2)
    _label(plot, losses, "y", _AMBER, "top_left")
    return plot


def _modes() -> Any:
    plot = _plot("modes", "growth", "frequency")
    plot.xaxis.axis_label, plot.yaxis.axis_label = "growth rate (per second)", "frequency (Hz)"
    plot.vstrip([0], [_FAR], color=_RED, fill_alpha=0.09, line_alpha=0)
    plot.vspan([0], color=_RED, line_width=1.5)
    plot.vspan("at", source=_source("threshold", "at"), color=_RED, line_dash="dashed")
    earlier = _source("earlier", "x", "y", "alpha")
    plot.scatter("x", "y", source=earlier, size=6, color=_BLUE, alpha="alpha", line_width=0)
    plot.scatter("x", "y", source=_source("newest", "x", "y"), size=10, color=_INK, line_width=0)
    return plot


def _plot(name: str, x: str, y: str | None) -> Any:
    """Return an empty plot. page.js sets its axes from the frame's axes named ``x`` and ``y``."""
    plot: Any = figure(name=name, x_range=Range1d(), y_range=Range1d(), tools="")
    plot.update(toolbar_location=None, sizing_mode="stretch_both", outline_line_color=None)
    plot.update(background_fill_color=_PANEL, border_fill_color=_PANEL)
    plot.update(min_border_left=_LEFT, min_border_right=24, min_border_top=6)
    plot.grid.grid_line_color = _GRID
    plot.yaxis.visible = plot.ygrid.visible = y is not None
    text = {"color": _DIM, "font": _FONT, "font_size": "12px", "font_style": "normal"}
    for follows, span, (axis,) in ((x, plot.x_range, plot.xaxis), (y, plot.y_range, plot.yaxis)):
        span.name = follows and f"limits:{follows}"
        axis.update(name=follows and f"ticks:{follows}", ticker=FixedTicker(ticks=[]))
        axis.update(axis_line_color=_GRID, major_tick_line_color=_GRID, minor_tick_line_color=None)
        for label in ("major_label", "axis_label"):
            axis.update(**{f"{label}_text_{key}": value for key, value in text.items()})
    return plot


def _alarms(plot: Any, width: float) -> ColumnDataSource:
    unstable = _source("unstable", "x0", "x1")
    plot.vstrip("x0", "x1", source=unstable, color=_RED, fill_alpha=0.2, line_alpha=0.8)
    changes = _source("changes", "onset", "x")
    plot.vspan("x", source=changes, color=_AMBER, line_width=width)
    return changes


def _outages(plot: Any) -> ColumnDataSource:
    outages = _source("outages", "x0", "x1", "x", "text")
    plot.vstrip("x0", "x1", source=outages, color=_AMBER, fill_alpha=0.12, line_alpha=0.5)
    return outages


def _label(plot: Any, source: ColumnDataSource, y: float | str, colour: str, anchor: str) -> None:
    style = {"text_font": {"value": _FONT}, "text_font_size": "12px", "text_color": colour}
    style |= {"background_fill_color": _PANEL, "anchor": anchor}
    plot.text("x", y, "text", source=source, x_offset=3, padding=2, **style)


def _source(name: str, *columns: str) -> ColumnDataSource:
    return ColumnDataSource({column: [] for column in columns}, name=f"columns:{name}")
