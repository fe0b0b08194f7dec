"""The limits that a user sets on a trigger sink."""

from dataclasses import dataclass

from streamlls._base.errors import InputError, number, whole_number

_LONGEST_DELAY = 3600


@dataclass(frozen=True, kw_only=True)
class Guard:
    """Limits on the triggers that are sent to one sink.

    A sham trial is a control: it is logged but not sent. Sham trials count towards the limits just
    as sent triggers do.

    Attributes:
        refractory: The shortest time from one trigger to the next, in seconds.
        cap, period: At most ``cap`` triggers in any ``period`` seconds.
        total: At most this many triggers in the life of the pipeline, including those of any
            earlier runs that it resumes.
        sham: The probability, from 0 to 1, that a trigger becomes a sham trial.
        seed: Seeds the choice of sham trials. The same seed gives the same sequence.
        sham_block: If given, each block of this many trials has exactly the share ``sham`` of sham
            trials, in a random order.
        delay: How long to wait before sending each trigger, in seconds.
        during: Send triggers only while a condition holds. ``state:NAME`` means during that state
            (separate several with commas), and ``markers:START,STOP`` means from one marker until
            the other. In a sink's address, this option is called ``while``.

    Example:
        >>> from streamlls import Guard
        >>> from streamlls.adapters import CallbackSink
        >>> CallbackSink(print, kinds=["unstable"], guard=Guard(cap=3, total=50)).guard.period
        60.0
    """

    refractory: float = 0.0
    cap: int | None = None
    period: float = 60.0
    total: int | None = None
    sham: float = 0.0
    seed: int = 0
    sham_block: int | None = None
    delay: float = 0.0
    during: str | None = None

    def __post_init__(self) -> None:
        if number("refractory", self.refractory) < 0:
            raise InputError(f"refractory must be 0 or more seconds, not {self.refractory}")
        for name, count in (("cap", self.cap), ("total", self.total)):
            if count is not None:
                whole_number(name, count, 1, 10**9)
        number("period", self.period, above=0)
        if self.cap is None and self.period != Guard.period:
            raise InputError("period has no effect without cap; give both")
        if not 0 <= number("sham", self.sham) <= 1:
            raise InputError(f"sham is a share, from 0 to 1, not {self.sham}")
        whole_number("seed", self.seed, 0)
        if self.sham_block is not None:
            shams = self.sham * whole_number("sham_block", self.sham_block, 2, 100_000)
            if not self.sham:
                raise InputError("sham_block has no effect without sham, such as sham=0.5")
            if abs(shams - round(shams)) > 0.05 or not round(shams):
                raise InputError(
                    f"a sham share of {self.sham:g} is {shams:.3g} trials in a sham_block of "
                    f"{self.sham_block}; choose them so that this is a whole number"
                )
        if not 0 <= number("delay", self.delay) <= _LONGEST_DELAY:
            raise InputError(f"delay must be from 0 to {_LONGEST_DELAY} seconds, not {self.delay}")
        if self.during is not None:
            parse_condition(self.during)


def parse_condition(text: str) -> tuple[str, list[str]]:
    """Parse a ``while`` condition into ``state`` or ``marker``, and the names that follow it."""
    kind, _, rest = str(text).partition(":")
    kind, names = kind.removesuffix("s"), rest.split(",")
    if not all(names) or not (kind == "state" or (kind == "marker" and len(names) == 2)):
        raise InputError(
            f"while takes state:NAME, or markers:START,STOP with two labels or globs; not {text!r}"
        )
    return kind, names
