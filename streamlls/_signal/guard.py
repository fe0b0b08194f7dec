"""The limits that a user sets on a trigger sink."""

from dataclasses import dataclass

from streamlls._base.errors import InputError, number, whole_number


@dataclass(frozen=True, kw_only=True)
class Guard:
    """Limits on the triggers that one sink is sent. Sham trials count towards them too.

    Attributes:
        refractory: The least seconds from one trigger to the next.
        cap, period: At most ``cap`` triggers in any ``period`` seconds.
        total: At most this many in the life of the pipeline.
        sham: The chance that a trigger is logged as a sham trial, and not sent.
        seed: The same seed makes the same trials sham.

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
