"""How well states agree with a user's labels, beside the agreement that chance gives."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from streamlls._base.errors import InputError
from streamlls.offline._time.state_sequence import Overlap, StateSequence

_SHIFTS, _MOST_SAMPLES = 199, 20_000


class Agreement(NamedTuple):
    """The overlap of states and labels, and its chance level from circularly shifted labels."""

    overlap: Overlap
    chance_nmi: float
    chance_purity: float
    p_value: float

    def text(self) -> str:
        """Return the agreement as a sentence."""
        return (
            f"Normalised mutual information is {self.overlap.nmi:.2f}, purity "
            f"{self.overlap.purity:.2f} (1 is perfect). By chance, with the labels shifted in "
            f"time, they are {self.chance_nmi:.2f} and {self.chance_purity:.2f} (p = "
            f"{self.p_value:.2g})."
        )

    def numbers(self) -> dict[str, object]:
        """Return the agreement as a dict for the results file."""
        found = self._asdict()
        overlap = found.pop("overlap")
        found |= {"nmi": overlap.nmi, "purity": overlap.purity, "labels": overlap.names}
        return found | {"counts": overlap.counts.tolist()}


def agreement(
    sequence: StateSequence, labels: Sequence[pd.Categorical], seed: int
) -> Agreement | None:
    """Test the states' agreement with the labels; None without two states and two labels."""
    try:
        overlap = sequence.overlap(labels)
    except InputError:
        return None
    if min(np.count_nonzero(overlap.counts.sum(axis=axis)) for axis in (0, 1)) < 2:
        return None
    step, random = 1 + int(overlap.counts.sum()) // _MOST_SAMPLES, np.random.default_rng(seed)
    pairs = []
    for at, own in enumerate(labels):
        codes = own[::step].set_categories(list(overlap.names)).codes
        states = sequence._timeline.look_up(sequence.labels, at, np.arange(0, len(own), step), -1)
        both = (codes >= 0) & (states >= 0)
        pairs += [(states[both], codes[both])] * bool(both.any())

    def scores(shifted: bool) -> tuple[float, float]:
        cells = [
            states * len(overlap.names) + np.roll(codes, shifted * random.integers(len(codes)))
            for states, codes in pairs
        ]
        counts = np.bincount(np.concatenate(cells), minlength=overlap.counts.size)
        found = Overlap(counts=counts.reshape(overlap.counts.shape), names=overlap.names)
        return found.nmi, found.purity

    if not pairs:  # The labels are so sparse that the step passed over them.
        return None
    chances = np.array([scores(True) for _ in range(_SHIFTS)])
    larger = int(np.sum(chances[:, 0] >= scores(False)[0] - 1e-12))
    nmi, purity = chances.mean(axis=0).tolist()
    return Agreement(overlap, nmi, purity, (1 + larger) / (1 + _SHIFTS))
