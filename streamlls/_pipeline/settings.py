"""All options of a pipeline: its own, those of preprocessing, and those of the detectors."""

import difflib
from collections.abc import Collection, Iterable, Mapping
from types import SimpleNamespace
from typing import Any

from streamlls._base.errors import InputError, number
from streamlls._base.options import Option, OptionGroup
from streamlls._base.strict_json import plain
from streamlls._detectors.plugin import Plugin
from streamlls._detectors.registry import ALARMS, SEGMENTER, TRACKER, URGENT_FIRST
from streamlls._preprocess.options import PLAIN, PREPROCESSING

LIVE = OptionGroup(
    "live streams",
    (
        Option(
            "max_lag",
            0.25,
            "S",
            "an event that is more than this many seconds late is stale, and is not sent "
            "as a trigger",
        ),
    ),
)
_LOOP = OptionGroup(
    "closed loop",
    (
        Option(
            "blank",
            None,
            "S",
            "after each trigger, ignore this many seconds of signal, so that the "
            "stimulus's artefact cannot cause another trigger",
        ),
        Option(
            "blank_after",
            None,
            "LABELS",
            "also start a blank at each marker with one of these labels or globs",
        ),
    ),
)
GROUPS = (
    SEGMENTER.options,
    PREPROCESSING,
    *(one.options for one in (*ALARMS, TRACKER)),
    _LOOP,
    LIVE,
)
DEFAULTS = {option.name: option.default for group in GROUPS for option in group.options}
# The keys of a log's settings that are not options. docs/messages.md describes them.
ABOUT_THE_RUN = ("screening", "resumed_after", "flags")
_RESHAPING = (
    "reference",
    "decimate",
    "notch",
    "bandpass",
    "body_axis",
    "unwrap",
    "circular",
    "full_turn",
    "counts",
)


def refuse_unknown(names: Iterable[str], known: Collection[str]) -> None:
    """Raise `InputError` for the first unknown option, and suggest the most similar known one."""
    for name in names:
        if name not in known:
            near = difflib.get_close_matches(name, known, 1)
            hint = f"did you mean {near[0]!r}?" if near else f"there are {', '.join(known)}"
            raise InputError(f"unknown option {name!r}; {hint}")


def described_options() -> str:
    """Return a line for each option, under the headings of the command's help."""
    return "\n\n".join(
        f"{group.title.capitalize()}\n"
        + "\n".join(f"    {one.name}: {one.help}" for one in group.options)
        for group in GROUPS
    ).replace("--", "")


class Settings(SimpleNamespace):
    """Holds every option as an attribute. An unknown option raises `InputError`."""

    def __init__(self, /, **options: Any) -> None:
        refuse_unknown(options, DEFAULTS)
        super().__init__(**DEFAULTS | options)

    @classmethod
    def logged(cls, options: Mapping[str, Any]) -> "Settings":
        """Return the settings stored in a log, ignoring options that only later releases know."""
        known = {name: value for name, value in options.items() if name in DEFAULTS}
        if known.get("body_axis") is not None:
            # Releases without the option `body_frame` always used the plain frame.
            known.setdefault("body_frame", PLAIN)
        return cls(**known)

    def given(self, group: OptionGroup) -> dict[str, Any]:
        """Return a group's options, without those that are None."""
        values = {option.name: getattr(self, option.name) for option in group.options}
        return {name: value for name, value in values.items() if value is not None}

    def uses(self, alarm: Plugin) -> bool:
        """Whether an alarm is on."""
        return alarm.is_on(self.given(alarm.options))

    def alarms(self) -> list[Plugin]:
        """Return the alarms that are on, in the order in which they get each sample."""
        return list(filter(self.uses, URGENT_FIRST))

    def arguments(self, plugin: Plugin) -> dict[str, Any]:
        """Return the options that a detector is built with."""
        return self.given(plugin.options) | {name: getattr(self, name) for name in plugin.shares}

    def blank_patterns(self) -> list[str]:
        """Check the options ``blank`` and ``blank_after``, and return the latter's globs."""
        if self.blank is not None:
            number("blank", self.blank, above=0, below=1e9)
        if (after := self.blank_after) is None:
            return []
        if self.blank is None:
            raise InputError("blank_after needs blank, which gives the blank's length in seconds")
        globs = after.split(",") if isinstance(after, str) else after
        if not isinstance(globs, list | tuple) or not all(isinstance(g, str) and g for g in globs):
            raise InputError(f"blank_after must be the labels of markers, or globs, not {after!r}")
        return list(globs)

    def but(self, **changes: Any) -> "Settings":
        """Return a copy with these options changed."""
        return Settings(**vars(self) | changes)

    def filters(self) -> dict[str, list[Any] | None]:
        """Return the options that reshape the signal, each as a list or None."""
        given = {name: getattr(self, name) for name in _RESHAPING}
        given["decimate"] = self.decimate if self.decimate != 1 else None
        listed = {
            name: value.split(",") if isinstance(value, str) else plain(value)
            for name, value in given.items()
        }
        return {
            name: value if value is None or isinstance(value, list) else [value]
            for name, value in listed.items()
        }

    def to_dict(self) -> dict[str, Any]:
        """Return all options in a form that strict JSON can hold; a recording becomes its name."""
        values = dict(vars(self))
        if self.pca_from is not None:
            values["pca_from"] = str(self.pca_from)
        if hasattr(self.baseline, "chunks"):
            values["baseline"] = f"{self.baseline.source} ({self.baseline.name})"
        return {name: plain(value) for name, value in values.items()}
