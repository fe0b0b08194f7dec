"""What a column or an array is for, as far as its name tells."""

import re
import unicodedata
from enum import StrEnum


class Role(StrEnum):
    """A reason not to be a channel, worded for notes."""

    TIME = "time"
    COUNTER = "counter"
    MARKER = "markers"
    LABEL = "labels"
    LIKELIHOOD = "likelihood"


_UNITS = {
    "s": "s|secs?|seconds?",
    "ms": "ms|msecs?|millis|milliseconds?",
    "us": "[uμ]s|[uμ]secs?|micros|microseconds?",
    "ns": "ns|nsecs?|nanos|nanoseconds?",
    "min": "mins?|minutes?",
    "h": "h|hrs?|hours?",
    "d": "days?",
}
_UNIT = "|".join(_UNITS.values())
_CLOCKS = "elapsed|unix|epoch|lsl|utc|local|system|device|sample|frame|rel|relative|abs|absolute"
_ROLES = {
    Role.TIME: rf"(.* )?(time ?stamps?|date ?time)( .*)?|(({_CLOCKS}) )*"
    rf"(times?|zeit|temps|tiempo|elapsed|clock)( (in|vec|vector|axis|utc|{_UNIT}|\d+ hz))*"
    rf"|ts?( ({_UNIT}))?|date|ms|secs?|(milli|micro)?seconds|millis|micros",
    Role.COUNTER: r"(.* )?counter|index|idx|unnamed 0|#|"
    r"(sample|frame|row|packet|package|seq|sequence)s?( (index|idx|number|num|no|nr|id|count|#))?",
    Role.MARKER: r"(.* )?(markers?|triggers?)( (\d+|channel|value( int)?|code|id|index|type))?|"
    r"trig|ttl|sti \d+|"
    r"events?( (id|code|type|name|value|date|duration))?|annotations?|stim channel",
    Role.LABEL: r"(.* )?labels?|class|states?|status|stage|conditions?|target|stim|stimulus|"
    r"behaviou?r|category|(trial|epoch|block|session|subject)( (id|no|number))?|id|eye detection",
    Role.LIKELIHOOD: r"(.* )?(likelihood|confidence)|.*(?<! z)(?<!^z) score",
}
_RATE = re.compile(
    r"(fs|sr|sf|sfreq|srate|fsamp|fsample|fps|rate|framespersecond|samplespersecond|"
    r"(frame|imaging|acquisition|sample|sampling|samp)(rate|freq|frequency))(hz)?"
)
_CHANNEL_NAMES = re.compile(
    r"(ch|chan|channel|column|electrode|feature|neuron|roi)?(names?|labels?)|"
    r"channels|chans|columns|electrodes"
)


def role_of(name: str) -> Role | None:
    """Return what a column of this name holds, or None if it may be a signal."""
    if not (words := name and _words(name)):
        return None
    return next((role for role, form in _ROLES.items() if re.fullmatch(form, words)), None)


def unit_in(name: str) -> str | None:
    """Return the unit of time that ends a name such as ``Time (ms)``, as a key of `SECONDS`."""
    last = _words(name).rpartition(" ")[2]
    return next((unit for unit, form in _UNITS.items() if re.fullmatch(form, last)), None)


def names_rate(name: str, of: str = "") -> bool:
    """Whether this names a sampling rate; with ``of``, that array's own, as ``lfp_fs`` does."""
    name, of = _words(name).replace(" ", ""), _words(of).replace(" ", "")
    rests = [name[len(of) :]] * name.startswith(of) + [name.removesuffix(of)] * name.endswith(of)
    return any(_RATE.fullmatch(rest) for rest in rests)


def names_channels(name: str) -> bool:
    """Whether a list of this name may hold the channels' names."""
    return bool(_CHANNEL_NAMES.fullmatch(_words(name).replace(" ", "")))


def _words(name: str) -> str:
    """Spell ``SampleIndex``, ``sample_index`` and ``Sample Index`` alike."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", name[:200]))
    return " ".join(re.findall(r"[^\W\d_]+|\d+|#", spaced.lower()))
