"""The closed loop: what each sink was sent or not, and what the stimulus did."""

from collections import Counter
from collections.abc import Sequence

from matplotlib.axes import Axes

from streamlls._base.words import shown
from streamlls.offline._escaping import caption
from streamlls.offline._inference.trials import SIDES, Effect
from streamlls.offline._logs.entry import Entry
from streamlls.offline._pages.blocks import FULL, Block, Section, canvas, finished, folded, table
from streamlls.offline._report.findings import Findings
from streamlls.offline._report.tables import COLORS, comparison_tables, points
from streamlls.offline.plot._style import axis, legend

_MOST_LAGS = 600


def effect_section(findings: Findings) -> Section:
    """Compare the trials that were sent with those that were sham."""
    if (effect := findings.effect) is None:
        return Section("Sent against sham")
    tests = findings.among("trials")
    blocks: list[Block] = ["Trials: {:,} sent and {:,} sham.".format(*effect.counts)]
    if len(effect.lags):
        figure = canvas(FULL, 2.9)
        first, *others = figure.subplots(1, 4, width_ratios=[2.4, 1, 1, 1])
        _sizes(first, effect)
        for ax, one in zip(others, tests, strict=False):
            points(ax, SIDES, one.points, caption(one.measure.heading, 44))
        for ax in others[len(tests) :]:
            ax.set_visible(False)
        reading = f"The blank ends {shown(effect.blank)} s after the trigger, and the artefact "
        reading += f"{shown(effect.artefact)} s after it." if effect.artefact else "is not seen."
        if tests:
            reading += (
                " Sent and sham trials are measured from {} to {} s, after each kind's mean "
                "waveform is subtracted. A dot is a trial. The growth rate is that of the {}, and "
                "its dots show each trial's influence on the estimate. The test holds for these "
                "recordings, not for other subjects."
            ).format(*map(shown, effect.window), effect.called)
        blocks.append(finished("After the trigger", reading, figure))
    return Section("Sent against sham", [*blocks, *comparison_tables(tests), *effect.notes])


def _sizes(ax: Axes, effect: Effect) -> None:
    axis(ax, "time from the trigger (s)", "amplitude relative to sham")
    step = -(-len(effect.lags) // _MOST_LAGS)
    for name, count, sizes, color in zip(SIDES, effect.counts, effect.sizes, COLORS, strict=False):
        ax.plot(
            effect.lags[::step], sizes[::step], color=color, lw=1.1, label=f"{name} ({count:,})"
        )
    ax.axvspan(
        0, max(effect.blank, effect.artefact), color="#d4a72c", alpha=0.25, lw=0, label="left out"
    )
    if effect.comparisons:
        ax.axvspan(*effect.window, color="#54aeff", alpha=0.2, lw=0, label="measured")
    ax.set_yscale("symlog", linthresh=2, linscale=2)
    ax.yaxis.set_major_formatter("{x:g}")
    ax.set(xlim=(0, effect.lags[-1]), ylim=(0, None))
    legend(ax, loc="upper right")


def loop_section(entries: Sequence[Entry]) -> Section:
    """Count and list the deliveries, the commands and the blanks."""
    deliveries = [(entry, one) for entry in entries for one in entry.record.deliveries]
    blanks = [(entry, one) for entry in entries for one in entry.record.blanks]
    counts = Counter((one.sink, one.trigger, one.outcome, one.reason) for _, one in deliveries)
    where, what = ("recording", "sample", "time (s)"), ("sink", "kind", "outcome", "reason")
    tables = [
        table(
            "Triggers by sink",
            "Sent means that streamlls passed the trigger on, not that the device confirmed it. A "
            "sham trial was logged and not sent.",
            (*what, "count"),
            ((*key, count) for key, count in sorted(counts.items())),
        ),
        table(
            "Each trigger",
            "Each trigger is listed at the sample where its event was detected.",
            (*where, *what),
            (
                (
                    *entry.place(entry.decided_at(one)),
                    one.sink,
                    one.trigger,
                    one.outcome,
                    one.reason,
                )
                for entry, one in deliveries
            ),
        ),
        table(
            "Commands",
            "The experimenter's pauses and notes. While paused, no trigger was sent.",
            (*where, "command", "note"),
            (
                (*entry.place(one.index), one.action, one.text)
                for entry in entries
                for one in entry.record.commands
            ),
        ),
        table(
            "Blanks",
            "The alarms ignored these stretches. Segments and models include them.",
            (*where, "after", "duration (s)"),
            (
                (*entry.place(one.start), one.cause, one.stop_time - one.start_time)
                for entry, one in blanks
            ),
        ),
    ]
    blocks: list[Block] = [folded(one) for one in tables if one.rows]
    return Section("Closed loop", blocks)
