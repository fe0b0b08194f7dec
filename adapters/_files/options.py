"""What the user said about how to read a file."""

import codecs
from collections.abc import Collection
from dataclasses import dataclass
from numbers import Real

from streamlls._base.errors import InputError, number
from streamlls._signal.layouts import LAYOUTS, SAMPLES_FIRST, STACKS

TRANSPOSED_NOTE = f"Read as channels by samples; --layout {SAMPLES_FIRST} overrides."
SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0, "d": 86400.0}

_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


@dataclass(kw_only=True)
class Options:
    """The arguments of `read_recordings` that the formats need, checked. None means not given."""

    rate: float | None = None
    all_channels: bool = True
    layout: str | None = None
    min_likelihood: float | None = None
    time_column: str | int | None = None
    time_unit: str | None = None
    date_order: str | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    lenient: bool = False

    def __post_init__(self) -> None:
        if self.rate is not None:
            self.rate = number("rate", self.rate, above=0)
        _one_of("layout", self.layout, (*LAYOUTS, *STACKS))
        _one_of("time_unit", self.time_unit, SECONDS)
        _one_of("date_order", self.date_order, ("day-first", "month-first"))
        _one_of("decimal", self.decimal, (".", ","))
        cut_off = self.min_likelihood
        if cut_off is not None and not (isinstance(cut_off, Real) and 0 <= cut_off <= 1):
            raise InputError(f"min_likelihood must be a number from 0 to 1, not {cut_off!r}")
        if self.separator is not None:
            self.separator = _SEPARATOR_NAMES.get(self.separator, str(self.separator))
            if len(self.separator) != 1 or self.separator in '"\r\n.+-0123456789':
                raise InputError(
                    "separator must be 'tab', 'space' or one character that is no part of a "
                    f"number, not {self.separator!r}"
                )
        if self.encoding is not None:
            try:
                self.encoding = codecs.lookup(self.encoding).name
                "0".encode(self.encoding)
            except (LookupError, TypeError):
                raise InputError(
                    f"unknown encoding {self.encoding!r}; try utf-8, utf-16, cp1252 or shift_jis"
                ) from None


def _one_of(name: str, value: object, choices: Collection[str]) -> None:
    if value is not None and not (isinstance(value, str) and value in choices):
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
