"""The time line's empty Bokeh plots, whose named parts timeline.js fills.

Names and labels from a log reach Bokeh only through text glyphs, which interpret neither TeX nor
HTML.
"""

import json
import re
from collections.abc import Mapping
from importlib import resources
from typing import Any

import pandas as pd
from bokeh.embed import json_item
from bokeh.layouts import column
from bokeh.models import ColumnDataSource, PanTool, Range1d, WheelZoomTool
from bokeh.plotting import figure
from bokeh.util.paths import static_path

from streamlls.offline._pages.blocks import Applet, Section
from streamlls.offline._report.findings import Findings
from streamlls.offline._report.timeline.data import timeline_data
from streamlls.offline.plot._style import ALARM, FAINT, GROWTH, INK, TIME

_PAPER = "#8250df"


def timeline_section(findings: Findings, modes: Mapping[int, pd.DataFrame]) -> Section:
    """Return the section; ``modes`` is the running least stable mode of some recordings."""
    recordings, notes = timeline_data(findings, modes)
    if not recordings:
        return Section("Time line")
    here = resources.files(__package__)
    lanes = max(len(one["channels"]) for one in recordings)
    data = {"plots": _numbered(json_item(_plots(lanes))), "recordings": recordings}
    applet = Applet(
        (here / "timeline.html").read_text("utf-8"),
        [
            path.read_text("utf-8")
            for path in (static_path() / "js" / "bokeh.min.js", here / "timeline.js")
        ],
        json.dumps(data, allow_nan=False, separators=(",", ":")),
    )
    return Section("Time line", [applet, *notes])


def _numbered(item: Any) -> Any:
    """Number Bokeh's models from 0, so that the same input gives the same file."""
    ids: dict[str, int] = {}
    text = re.sub(r'"p\d+"', lambda m: f'"p{ids.setdefault(m[0], len(ids))}"', json.dumps(item))
    return json.loads(text)


def _plots(lanes: int) -> Any:
    time = Range1d(start=0, end=1, name="time")
    signals = _plot("signals", time, 130 + 46 * max(lanes, 3))
    signals.yaxis.visible = False
    box = ("left", "right", "bottom", "top", "color", "alpha")
    sides = {name: name for name in box[:4]}
    signals.quad(
        **sides, fill_color="color", fill_alpha="alpha", line_width=0, source=_source("boxes", *box)
    )
    signals.segment(
        "x", "bottom", "x", 0, color=FAINT, alpha=0.6, source=_source("breaks", "x", "bottom")
    )
    signals.multi_line(
        "xs", "ys", color=INK, line_join="bevel", source=_source("traces", "xs", "ys")
    )
    signals.scatter("x", "y", color=INK, size=3.5, source=_source("samples", "x", "y"))
    lines = _source("lines", "x", "bottom", "top", "color", "width")
    signals.segment("x", "bottom", "x", "top", color="color", line_width="width", source=lines)
    marks = _source("marks", "x", "y", "color", "marker")
    signals.scatter("x", "y", color="color", marker="marker", size=9, source=marks)
    style = {
        "text_font_size": "11px",
        "background_fill_color": "white",
        "background_fill_alpha": 0.8,
    }
    labels = _source("labels", "x", "y", "text", "color")
    signals.text(
        "x",
        "y",
        "text",
        text_color="color",
        anchor="center_left",
        x_offset=6,
        source=labels,
        **style,
    )

    growth, hertz = _plot("growth", time, 150), _plot("hertz", time, 135)
    growth.yaxis.axis_label, hertz.yaxis.axis_label, hertz.xaxis.axis_label = GROWTH, "Hz", TIME
    growth.hspan([0], color=ALARM, line_dash="dashed")
    running = _source("running", "x", "low", "high", "growth", "hertz")
    growth.varea("x", "low", "high", color=INK, alpha=0.15, source=running)
    windows = _source("windows", "x", "growth", "hertz")
    for plot, name in ((growth, "growth"), (hertz, "hertz")):
        plot.line("x", name, color=_PAPER, source=windows)
        plot.line("x", name, color=INK, line_width=1.5, source=running)
    return column(signals, growth, hertz, sizing_mode="stretch_width")


def _plot(name: str, time: Range1d, height: int) -> Any:
    zoom = WheelZoomTool(dimensions="width", modifiers={"ctrl": True}, speed=1 / 300)
    tools = [PanTool(dimensions="width"), zoom]
    plot: Any = figure(x_range=time, y_range=Range1d(name=f"limits:{name}"), tools=tools)
    plot.update(height=height, sizing_mode="stretch_width", toolbar_location=None)
    plot.update(min_border_left=64, min_border_right=12, outline_line_color=None)
    plot.toolbar.active_scroll, plot.grid.visible = zoom, False
    plot.axis.axis_label_text_font_style, plot.axis.minor_tick_line_color = "normal", None
    plot.xaxis.formatter.use_scientific, plot.yaxis.ticker.desired_num_ticks = False, 4
    return plot


def _source(name: str, *columns: str) -> ColumnDataSource:
    return ColumnDataSource({column: [] for column in columns}, name=name)
