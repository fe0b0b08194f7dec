"""How well states repeat: between fits to overlapping parts, and live on what was left out."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from streamlls._base.arrays import Floats, Integers
from streamlls._base.display import Shown, Table
from streamlls._base.errors import InputError
from streamlls._base.words import listed
from streamlls._detectors.states.detector import StateTracker
from streamlls._model.states import StateModel
from streamlls._signal.events import State, Status

# The fifth of every recording that each of the three fits leaves out.
_FIFTHS = (0, 2, 4)


@dataclass(frozen=True, kw_only=True, repr=False)
class Repeatability(Shown):
    """How well the states repeat, from `Analysis.repeatability`.

    The states are fitted three times, leaving out the first, the middle or the last fifth of every
    recording.

    Attributes:
        rand_index: The least adjusted Rand index between two fits' states: 1 if they are the same,
            and 0 by chance.
        live_agreement: The share of left-out samples at which a live tracker's state agrees with
            `StateModel.label`, which also sees later samples.
        commonest: The agreement that always guessing the commonest state would reach.
        n_states: How many states each fit found.
    """

    rand_index: float
    live_agreement: float
    commonest: float
    n_states: tuple[int, ...]

    def __repr__(self) -> str:
        counts = listed([*map(str, self.n_states)])
        return (
            "Three more models were fitted, each without one fifth of every recording, and they "
            f"found {counts} states. These fits agree with an adjusted Rand index of "
            f"{self.rand_index:.2f} or more (1 is identical, 0 is chance). On the fifths that were "
            f"left out, live tracking agrees with hindsight in {self.live_agreement:.0%} of "
            f"samples; always guessing the commonest state gives {self.commonest:.0%}."
        )

    def _table(self) -> Table:
        return ("measure", "value"), vars(self).items()


def repeatability(
    recordings: Sequence[Floats], fit: Callable[[list[Floats]], StateModel]
) -> Repeatability:
    """Measure the repeatability of ``fit``, whose models must take these samples unprocessed."""
    from sklearn.metrics import adjusted_rand_score

    labels, counts, same, commonest, total = [], [], 0, 0, 0
    for fifth in _FIFTHS:
        parts = [slice(len(one) * fifth // 5, len(one) * (fifth + 1) // 5) for one in recordings]
        kept = [one.copy() for one in recordings]
        for one, part in zip(kept, parts, strict=True):
            one[part] = np.nan
        model, each, unseen = fit(kept), [], []
        for one, learnt, part in zip(recordings, kept, parts, strict=True):
            own = model
            # If a recording is too short to normalise, the cohort's model is used as it is.
            with suppress(InputError):
                own = model.for_subject(learnt)
            each.append(own.label(one))
            known = each[-1][part] >= 0
            unseen.append(each[-1][part][known])
            same += int(np.sum(_tracked(own, one[: part.stop])[part][known] == unseen[-1]))
        sizes = np.bincount(np.concatenate(unseen), minlength=1)
        commonest, total = commonest + int(sizes.max()), total + int(sizes.sum())
        labels.append(np.concatenate(each))
        counts.append(model.n_states)
    present = np.concatenate([np.isfinite(one).all(axis=1) for one in recordings])
    indices = (adjusted_rand_score(a[present], b[present]) for a, b in combinations(labels, 2))
    return Repeatability(
        rand_index=float(min(indices)),
        live_agreement=same / max(1, total),
        commonest=commonest / max(1, total),
        n_states=tuple(counts),
    )


def _tracked(model: StateModel, samples: Floats) -> Integers:
    """Return the state that a tracker held at each sample, or -1."""
    changes = [(0, -1)]
    for event in StateTracker(model).update(samples):
        if isinstance(event, State):
            changes.append((event.detected_index, event.state))
        elif isinstance(event, Status) and event.state == "no state":
            changes.append((event.index or 0, -1))
    indices, states = np.transpose(changes)
    return np.asarray(states[np.searchsorted(indices, np.arange(len(samples)), "right") - 1])
