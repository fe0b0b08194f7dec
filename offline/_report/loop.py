"""What each trigger sink was sent, what was withheld and why, and what was blanked."""

from collections import Counter
from collections.abc import Sequence

from streamlls.offline._logs.entry import Entry
from streamlls.offline._pages.blocks import Block, Section, folded, table


def loop_section(entries: Sequence[Entry]) -> Section:
    """Count and list the deliveries, the commands and the blanks."""
    deliveries = [(entry, one) for entry in entries for one in entry.record.deliveries]
    blanks = [(entry, one) for entry in entries for one in entry.record.blanks]
    counts = Counter((one.sink, one.trigger, one.outcome, one.reason) for _, one in deliveries)
    where, what = ("recording", "sample", "time (s)"), ("sink", "kind", "outcome", "reason")
    tables = [
        table(
            "Triggers by sink",
            "Sent means handed to the sink's transport. A sham trial was logged and not sent.",
            (*what, "count"),
            ((*key, count) for key, count in sorted(counts.items())),
        ),
        table(
            "Each trigger",
            "At the sample that decided it.",
            (*where, *what),
            (
                (*entry.place(one.detected_index), one.sink, one.trigger, one.outcome, one.reason)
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
            "The alarms took no evidence from these stretches. Segments and models include them.",
            (*where, "after", "duration (s)"),
            (
                (*entry.place(one.start), one.cause, one.stop_time - one.start_time)
                for entry, one in blanks
            ),
        ),
    ]
    blocks: list[Block] = [folded(one) for one in tables if one.rows]
    return Section("Closed loop", blocks)
