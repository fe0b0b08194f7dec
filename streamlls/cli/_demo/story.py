"""The demo's signal, its truth, and the calibration recording that its states are learnt from."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamlls import Chunk, Recording, StateModel, offline, simulate

RATE = 250.0
_CHANNELS = ("slow x", "slow y", "fast x", "fast y")
# The moduli and frequencies of the two rhythms.
_DYNAMICS = {
    "forward": ((0.9, 0.9), (10.0, 19.0)),
    "reversed": ((0.9, 0.9), (10.0, -19.0)),
    "growing": ((1.02, 0.9), (10.0, 19.0)),
}


class Stretch(NamedTuple):
    """A time of fixed dynamics, and the events that are due in it, as `comparison` names them."""

    seconds: float
    dynamics: str
    text: str = ""
    due: tuple[str, ...] = ()

    @property
    def length(self) -> int:
        """How many samples it has."""
        return round(self.seconds * RATE)


# The growth is too brief to be a regime, and the calibration has nothing like it.
STORY = (
    Stretch(4.0, "forward", "steady", ("state forward",)),
    Stretch(4.0, "reversed", "the 19 Hz rhythm reverses", ("change", "regime", "state reversed")),
    Stretch(4.0, "forward", "it turns forward again", ("change", "regime", "state forward")),
    Stretch(0.6, "growing", "the 10 Hz rhythm grows", ("change", "unstable", "no state")),
    Stretch(1.4, "forward", "it is damped again", ("change", "stable", "state forward")),
)
CALIBRATION = (Stretch(3.0, "forward"), Stretch(3.0, "reversed")) * 5


def recording() -> Recording:
    """Return the signal that is streamed."""
    samples = _simulated(STORY, seed=0)
    return Recording(
        name="demo",
        rate=RATE,
        channels=_CHANNELS,
        n_samples=len(samples),
        chunks=lambda: iter([Chunk(samples)]),
    )


def learnt_states() -> StateModel:
    """Fit the states to the calibration recording, which shares no noise with the stream."""
    samples = _simulated(CALIBRATION, seed=1)
    return offline.fit_states(samples, RATE, labels=labels(CALIBRATION), channels=_CHANNELS)


def labels(stretches: Sequence[Stretch]) -> list[str]:
    """Return the name of each sample's true dynamics."""
    return [one.dynamics for one in stretches for _ in range(one.length)]


def _simulated(stretches: Sequence[Stretch], seed: int) -> np.ndarray:
    couplings = [
        simulate.rotation(moduli, 2 * np.pi * np.array(hertz) / RATE)
        for moduli, hertz in (_DYNAMICS[one.dynamics] for one in stretches)
    ]
    lengths = [one.length for one in stretches]
    return simulate.switching_var(couplings, lengths, seed=seed).samples
