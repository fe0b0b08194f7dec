"""Recognises rates, units of time and lists of channel names by what they are called."""

import re

from streamlls._signal.roles import TIME_UNITS, words

_RATE = re.compile(
    r"(fs|sr|sf|sfreq|srate|fsamp|fsample|fps|rate|framespersecond|samplespersecond|"
    r"(frame|imaging|acquisition|sample|sampling|samp)(rate|freq|frequency))(hz)?"
)
_CHANNEL_NAMES = re.compile(
    r"(ch|chan|channel|column|electrode|feature|neuron|roi)?(names?|labels?)|"
    r"channels|chans|columns|electrodes"
)


def unit_in(name: str) -> str | None:
    """Return the unit of time that ends a name such as ``Time (ms)``, as a key of `SECONDS`."""
    last = words(name).rpartition(" ")[2]
    return next((unit for unit, form in TIME_UNITS.items() if re.fullmatch(form, last)), None)


def names_rate(name: str, of: str = "") -> bool:
    """Whether ``name`` means a sampling rate.

    With ``of``, it must be the rate of that array, as ``lfp_fs`` is for ``lfp``.
    """
    name, of = words(name).replace(" ", ""), words(of).replace(" ", "")
    rests = [name[len(of) :]] * name.startswith(of) + [name.removesuffix(of)] * name.endswith(of)
    return any(_RATE.fullmatch(rest) for rest in rests)


def names_channels(name: str) -> bool:
    """Whether a list of this name may hold the channels' names."""
    return bool(_CHANNEL_NAMES.fullmatch(words(name).replace(" ", "")))
