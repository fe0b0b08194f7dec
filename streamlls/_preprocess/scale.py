"""Warns if a signal's amplitude is far from that of the data that something was learnt on.

The usual cause is a mismatch of units, such as volts against microvolts.
"""

from typing import NamedTuple

import numpy as np

from streamlls._base.arrays import Floats
from streamlls._preprocess.steps import Block, Step
from streamlls._signal.events import Status

# A signal's size is its median spread within `_STRETCHES` stretches of `_ROWS` samples each.
_STRETCHES, _ROWS = 8, 25
# The ratio of sizes that counts as a mismatch. Units differ by a factor of 1000, while the states
# of one recording differ by far less.
_GROSS = 100.0


class Scale(NamedTuple):
    """The `size_of` the processed samples on which ``what`` (named for messages) was learnt."""

    what: str
    size: float


def size_of(samples: Floats) -> float:
    """Return the amplitude of ``samples``, shape (n, channels), or 0 if they do not vary.

    It is the root of the variance summed over channels, within each stretch of `_ROWS` samples, and
    then the median over the stretches that are not flat.
    """
    count = len(samples) // _ROWS
    if not count:
        return 0.0
    stretches = samples[: count * _ROWS].reshape(count, _ROWS, -1)
    spreads = np.sqrt((stretches - stretches[:, :1]).var(axis=1).sum(axis=1))
    return float(np.median(spreads[spreads > 0])) if (spreads > 0).any() else 0.0


class ScaleCheck:
    """Compares the first samples that vary with a `Scale`, once."""

    def __init__(self, scale: Scale) -> None:
        self._scale: Scale | None = scale
        self._rows: list[Floats] = []
        self._missing = _STRETCHES * _ROWS

    def __call__(self, steps: list[Step]) -> list[Step]:
        """Return the steps, with a status after the sample that shows a mismatch."""
        if self._scale is None:
            return steps
        passed: list[Step] = []
        for step in steps:
            while isinstance(step, Block) and self._scale and len(step.samples) >= self._missing:
                part, step = (
                    step.part(0, self._missing),
                    step.part(self._missing, len(step.samples)),
                )
                passed += [part, *self._verdict(self._scale, part)]
            if not isinstance(step, Block):
                passed.append(step)
            elif len(step.samples):
                passed.append(step)
                self._rows += [step.samples.copy()] if self._scale else []
                self._missing -= len(step.samples)
        return passed

    def _verdict(self, scale: Scale, last: Block) -> list[Status]:
        ratio = size_of(np.vstack([*self._rows, last.samples])) / scale.size
        self._rows, self._missing = [], _STRETCHES * _ROWS
        self._scale = None if ratio else scale
        if not ratio or 1 / _GROSS < ratio < _GROSS:
            return []
        rough = float(f"{max(ratio, 1 / ratio):.1g}")
        times = f"{rough:,.0f} times {'larger' if ratio > 1 else 'smaller'}"
        message = (
            f"the signal is about {times} than that of {scale.what}, so results will be wrong if "
            "its units differ. Units that are known on both sides are converted: state them with "
            "--units, such as --units uV"
        )
        index = last.start + (len(last.samples) - 1) * last.stride
        return [
            Status(state="scale mismatch", message=message, index=index, time=float(last.times[-1]))
        ]
