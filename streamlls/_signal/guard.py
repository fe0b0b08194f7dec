"""The limits that a user sets on a trigger sink."""

from dataclasses import dataclass

from streamlls._base.errors import InputError, number, whole_number

_LONGEST_DELAY = 3600


@dataclass(frozen=True, kw_only=True)
class Guard:
    """Limits on the triggers that one sink is sent. Sham trials count towards them too.

    Attributes:
        refractory: The least seconds from one trigger to the next.
        cap, period: At most ``cap`` triggers in any ``period`` seconds.
        total: At most this many in the life of the pipeline, and of the runs that it resumes.
        sham: The chance that a trigger is logged as a sham trial, and not sent.
        seed: The same seed makes the same trials sham.
        sham_block: Every so many trials hold exactly that share of sham ones, in a random order.
        delay: The seconds by which each trigger is sent later.
        during: Triggers are sent only in ``state:NAME``, where commas part several states, or from
            one marker until another, with ``markers:START,STOP``. An address calls it ``while``.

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
    """Return the kind of event that a ``while`` depends on, and the names in it."""
    kind, _, rest = str(text).partition(":")
    kind, names = kind.removesuffix("s"), rest.split(",")
    if not all(names) or not (kind == "state" or (kind == "marker" and len(names) == 2)):
        raise InputError(
            f"while takes state:NAME, or markers:START,STOP with two labels or globs; not {text!r}"
        )
    return kind, names
