"""Decides which columns are signals, and which hold times, counters, markers and the like.

The same rules apply to every file and every stream.
"""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from enum import StrEnum

import numpy as np

from streamlls._base.arrays import Floats
from streamlls._base.words import listed
from streamlls._signal.counter import wraps

# A column's behaviour is judged from this many first rows: enough for a one-byte counter to wrap.
HEAD_ROWS = 300
# The type that marks a column as a signal whatever its name or values, because it has been selected
# already, as in a replay.
SIGNAL = "signal"
FEWEST_ROWS = 8
# The years 2001 to 2096 in Unix time.
_PRESENT = (1e9, 4e9)
PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}


class Role(StrEnum):
    """What a column holds if it is not a signal. The values are the words shown to the user."""

    TIME = "time"
    COUNTER = "counter"
    MARKER = "markers"
    LABEL = "labels"
    LIKELIHOOD = "likelihood"
    QUALITY = "quality and housekeeping"
    DERIVED = "computed from the raw channels"
    AUXILIARY = "auxiliary"
    FLAG = "ids, flags and other clocks"
    DIGITAL = "digital lines"


TIME_UNITS = {
    "s": "s|secs?|seconds?",
    "ms": "ms|msecs?|millis|milliseconds?",
    "us": "[uμ]s|[uμ]secs?|micros|microseconds?",
    "ns": "ns|nsecs?|nanos|nanoseconds?",
    "min": "mins?|minutes?",
    "h": "h|hrs?|hours?",
    "d": "days?",
}
_UNIT = "|".join(TIME_UNITS.values())
_CLOCKS = "elapsed|unix|epoch|lsl|utc|local|system|device|sample|frame|rel|relative|abs|absolute"
_BY_NAME = {
    Role.TIME: rf"(.* )?(time ?stamps?|date ?time)( .*)?|(({_CLOCKS}) )*"
    rf"(times?|zeit|temps|tiempo|elapsed|clock)( (in|vec|vector|axis|utc|{_UNIT}|\d+ hz))*"
    rf"|ts?( ({_UNIT}))?|date|ms|secs?|(milli|micro)?seconds|millis|micros",
    Role.COUNTER: r"(.* |frame|sample)?counter|index|idx|unnamed 0|#|fnum|"
    r"(sample|frame|row|packet|package|seq|sequence)s?( (index|idx|number|num|no|nr|id|count|#))?",
    Role.MARKER: r"(.* )?(markers?|triggers?)"
    r"( (\d+|channel|value( int)?|code|id|index|type|hardware))?|(trig|trg|ttl)( \d+)?|sti \d+|"
    r"events?( (id|code|type|name|value|date|duration))?|annotations?|stim channel|elements|"
    r"comments?|messages?",
    Role.LABEL: r"(.* )?labels?|class|states?|status|stage|conditions?|target|stim|stimulus|"
    r"behaviou?r|category|(trial|epoch|block|session|subject)( (id|no|number))?|id|eye detection",
    Role.LIKELIHOOD: r"(.* )?(likelihood|confidence)|.*(?<! z)(?<!^z) score",
    Role.QUALITY: r"(.* )?(battery( .*)?|quality|interpolated?( mems)?|ncams|raw cq|rssi)|"
    r"(cq|eq|hsi) .+|head band on|validation( indicator)?|sub frame",
}
_BY_TYPE = {
    Role.TIME: "time( ?stamps?)?|clock",
    Role.COUNTER: "(sample )?counter",
    Role.MARKER: "markers?|stim|trig|triggers?|events?|ttl",
    Role.DIGITAL: "digital line",
    Role.QUALITY: "(.* )?quality|impedances?|battery",
}
_BANDS = "delta|theta|alpha|beta|gamma"
_HEADSET = r"raw (tp|af) \d+|eeg (counter|raw cq)"  # Muse's and Emotiv's.
# Columns that count as signals on their own, but not alongside certain others. Each entry is
# (pattern of the other column, pattern of the columns to set aside, their role).
_BESIDE = (
    (_HEADSET, rf"({_BANDS}) .+|(pow|pm|fe|mc) .+", Role.DERIVED),
    (
        rf"exg channel \d+|{_HEADSET}",
        r"(accel\w*|gyro\w*|aux|mot|analog|digital|other|not used|ppg|optics)( .*)?",
        Role.AUXILIARY,
    ),
    # Neurophotometrics
    (r"led ?state|frame ?counter", r"stimulation|(in|out)put \d", Role.DIGITAL),
    (r"a?in \d+ (dem .*|.*lock in)", r"a?in \d+( raw)?|a?out \d+", Role.AUXILIARY),  # Doric
    (r".+ y|y \d+", r".+ (visibility|presence)|prob id \d+", Role.QUALITY),
    (r".+ ncams", r".+ error|m \d\d|center \d", Role.QUALITY),
)
# Names that mark a column as not a signal only if its values agree: a few whole numbers for
# `_FLAGS`, a count for `_COUNTS`, 0 and 1 for `_TWO_LEVELS`, and a rising series for `_RISING`.
_FLAGS = (
    r".+ (id|flags?)|flags?|success|missing|worn|(.* )?valid(ity)?( .*)?|"
    r"[fblr]pog(id|v)|[lr]p(mm|upil)?v|bkid"
)
_COUNTS = r".+ (idx|index)|cnt|(.+ )?(?<!per )frame( n\w*)?"
_MOST_LEVELS = 8
_TWO_LEVELS = r"(di o|dio?|din|do|dout|(board )?dig(ital)?( (in|out|input|output|io|line))?) \d+"
_RISING = rf".+ (time|clock|ticks?)( ({_UNIT}))?|time ?tick.*|time \d.*"


def words(name: str) -> str:
    """Normalise a name: ``SampleIndex`` and ``sample_index`` both become ``sample index``."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", name[:200]))
    return " ".join(re.findall(r"[^\W\d_]+|\d+|#", spaced.lower()))


def role_of(name: str) -> Role | None:
    """Return what a column of this name holds, or None if it may be a signal."""
    return _matching(_BY_NAME, name)


def role_of_type(kind: str) -> Role | None:
    """Return what a column of this stated type holds, or None if it may be a signal."""
    return _matching(_BY_TYPE, kind)


def judge(
    names: Sequence[str], types: Sequence[str], head: Floats, *, all_may: bool = False
) -> dict[int, Role]:
    """Return the role of each column that is not a signal, from its type, name and values.

    Args:
        types: What the source calls each column, such as ``EEG`` or ``Trigger``; it may be empty.
        head: The first rows, shape (n, columns).
        all_may: Allow every column to have a role. By default, if no signal would be left, the
            result is empty: the user asked for this data, so all of it is taken as signal.

    >>> head = np.column_stack([np.arange(300) % 256, np.sin(np.arange(300)), np.zeros(300)])
    >>> {at: str(role) for at, role in judge(["", "Cz", "Trig1"], (), head).items()}
    {0: 'counter', 2: 'markers'}
    """
    head, types = head[:HEAD_ROWS], types or [""] * len(names)
    spelt = [words(name) if name else "" for name in names]
    beside = {
        form: role for sign, form, role in _BESIDE if any(re.fullmatch(sign, w) for w in spelt)
    }
    roles = _by_behaviour(head)
    for at, (name, kind) in enumerate(zip(names, types, strict=True)):
        role = role_of(name)
        if role and not _bears_out(role, name, head[:, at]):
            role = None
        role = role or next(
            (r for form, r in beside.items() if re.fullmatch(form, spelt[at])), None
        )
        role = role or _by_name_and_values(spelt[at], head[:, at])
        if kind == SIGNAL:
            roles.pop(at, None)
        elif role := role_of_type(kind) or role:
            roles[at] = role
    return dict(sorted(roles.items())) if all_may or len(roles) < len(names) else {}


def in_doubt(names: Sequence[str], types: Sequence[str], head: Floats) -> bool:
    """Whether more rows could change what `judge` says, or show that a column holds no codes."""
    if len(head) >= HEAD_ROWS or set(types) == {SIGNAL}:
        return False
    if not len(head) or judge(names, types, head) or any(map(role_of, names)):
        return True
    return may_count(head) or any(map(unix_unit, head[0]))


def may_count(head: Floats) -> bool:
    """Whether a column could yet turn out to be a counter of one byte."""
    byte = ((head >= 0) & (head <= 256) & (head == np.round(head))).all(axis=0)
    counting = len(head) < 4 or (np.diff(head, axis=0) >= 0).all(axis=0) & (head[-1] > head[0])
    return bool((byte & counting).any())


def unix_unit(stamp: float) -> str | None:
    """Return the unit in which ``stamp`` is a Unix time from 2001 to 2096, or None."""
    return next((u for u, k in PER_SECOND.items() if _PRESENT[0] < stamp / k < _PRESENT[1]), None)


def unix_clock(roles: Mapping[int, str], head: Floats) -> tuple[int, str] | None:
    """Return (position, unit) of the first time column that holds Unix time, or None."""
    clocks = (at for at, role in roles.items() if role == Role.TIME and len(head))
    return next(((at, unit) for at in clocks if (unit := unix_unit(head[-1, at]))), None)


def count_step(values: Floats) -> float:
    """Return the whole step by which nearly all rows rise, or 0."""
    values = values[np.isfinite(values)]
    if len(values) < 2 or (values != np.round(values)).any():
        return 0
    steps = np.diff(values)
    step = float(np.quantile(steps, 0.5, method="lower"))
    return step if step > 0 and (steps == step).mean() > 0.8 else 0


def rises_steadily(values: Floats) -> bool:
    """Whether values climb in nearly equal steps, as a clock or counter does but no signal."""
    steps = np.diff(values[np.isfinite(values)].astype(np.float64))
    if len(steps) + 1 < FEWEST_ROWS or not (step := np.median(steps)) > 0:
        return False
    return bool((np.abs(steps - step) <= 0.3 * step).mean() > 0.97)


def left_out(names: Sequence[str], reasons: Mapping[int, str]) -> str:
    """List columns under the reasons for which they are not used."""
    groups: dict[str, list[str]] = {}
    for column, reason in sorted(reasons.items()):
        groups.setdefault(reason, []).append(names[column])
    return "; ".join(f"{listed(group, 6)} ({reason})" for reason, group in groups.items())


def _matching(forms: Mapping[Role, str], text: str) -> Role | None:
    if not (spelt := text and words(text)):
        return None
    return next((role for role, form in forms.items() if re.fullmatch(form, spelt)), None)


def _by_name_and_values(name: str, values: Floats) -> Role | None:
    if not len(values := values[np.isfinite(values)] if name else values[:0]):
        return Role.FLAG if name.endswith(" id") else None
    if re.fullmatch(_TWO_LEVELS, name) and np.isin(values, (0, 1)).all():
        return Role.DIGITAL
    counts = re.fullmatch(_COUNTS, name) and (np.diff(values) >= 0).all()
    flags = re.fullmatch(_FLAGS, name) and (
        len(np.unique(values)) <= _MOST_LEVELS or name.endswith("id")
    )
    whole = (values == np.round(values)).all()
    return Role.FLAG if ((counts or flags) and whole) or is_clock(name, values) else None


def is_clock(name: str, values: Floats) -> bool:
    """Whether a column with a name like ``Recording time`` keeps rising, as a clock does."""
    if not re.fullmatch(_RISING, words(name)) or not len(values := values[np.isfinite(values)]):
        return False
    return bool(values[0] < np.median(values) < values[-1] and np.diff(values).min() >= 0)


def _bears_out(role: Role, name: str, values: Floats) -> bool:
    """Whether the values support the role that the name suggests.

    A name alone can mislead: ``T`` may be a temperature, and ``index`` a finger.
    """
    values = values[np.isfinite(values)]
    if (role == Role.TIME and len(name) <= 2) or name.lower() == "index":
        return len(values) > 1 and bool((np.diff(values) >= 0).mean() > 0.9)
    if role in (Role.LABEL, Role.COUNTER) and (values != np.round(values)).any():
        # A counter may be fractional, because EDF scales it like any other channel.
        return role == Role.COUNTER and rises_steadily(values)
    return True


def _by_behaviour(head: Floats) -> dict[int, Role]:
    """Find, from their values alone, the columns that are Unix clocks or wrapping counters.

    A plain ramp is left as a channel. It has no noise, so the statistical tests ignore it.
    """
    if len(head) < FEWEST_ROWS:
        return {}
    with np.errstate(invalid="ignore", over="ignore"):
        steps = np.diff(head, axis=0)
    rising = ((steps >= 0).mean(axis=0) > 0.85) & (steps > 0).any(axis=0)
    roles: dict[int, Role] = {}
    for at in np.flatnonzero(rising).tolist():
        low, high = np.nanquantile(head[:, at], [0.1, 0.9])
        if unix_unit(low) and high - low < 1e-3 * low:
            roles[at] = Role.TIME
        elif _is_wrapping_counter(head[:, at]):
            roles[at] = Role.COUNTER
    # BrainFlow's columns have no names. They are a package number, the channels, Unix time and a
    # marker.
    last = head.shape[1] - 1
    packages = (head[:, 0] == np.round(head[:, 0])).all() and (steps[:, 0] >= 0).mean() > 0.85
    if roles.get(last - 1) == Role.TIME and packages and (head[:, last] == 0).mean() > 0.5:
        roles |= {0: Role.COUNTER, last: Role.MARKER}
    return roles if len(roles) <= last else {}


def _is_wrapping_counter(values: Floats) -> bool:
    """Whether values count rows (or pairs of rows), and wrap round as a hardware counter does.

    The steps must be even, which rules out a rotary encoder.
    """
    for counts in (values, values[::2]):
        step, steps = count_step(counts), np.diff(counts)
        if 0 < step <= 2 and values.min() <= 1:
            even = ((steps == step) | (steps < 0)).mean() > 0.95
            return bool(even) and any(wraps(step - fall) for fall in steps[steps < 0])
    return False
