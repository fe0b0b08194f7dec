"""States that several subjects share."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace

import numpy as np

from streamlls._base.arrays import Floats, Integers
from streamlls._base.jobs import Mapper
from streamlls._model import hidden
from streamlls._model.cohort import Cohort, Footing
from streamlls._model.switching import MAX_PARTS, Switching
from streamlls.offline._states.blocks import Signal
from streamlls.offline._states.finish import finished, usual_misfits
from streamlls.offline._states.search import search
from streamlls.offline._time.state_sequence import identity_match

# Above this `identity_match`, the states mostly tell which subject it is, and the user is warned.
MOSTLY = 0.5
# A subject counts as visiting a state if it spends more than this share of its time there.
_VISITED = 0.02
# A tracker's probability, per sample, of switching to another subject's copy of the states.
_OTHER_SUBJECT = 1e-6
_MISFIT_ROWS = 2000


def unlabelled(
    recordings: Sequence[Floats],
    subjects: Sequence[Hashable],
    normalize: bool,
    count: int | None,
    order: int | None,
    width: int | None,
    spread: Mapper,
    paced: Callable[[Switching, Sequence[Floats]], Switching],
) -> tuple[Switching, Cohort | None, str]:
    """Fit states without labels. Return (the tracker's model, the cohort or None, warning or "").

    ``paced(model, recordings)`` returns the model tuned to the wanted bout length.
    """

    def fitted(signal: Signal) -> Switching:
        chain = search(signal, count)
        owners = np.argsort(np.argsort(-chain.grams[:, 0, 0], kind="stable"))
        return paced(finished(signal, chain, owners, None, spread), signal.recordings)

    names = list(dict.fromkeys(subjects))
    who = [names.index(subject) for subject in subjects]
    if len(names) == 1:
        return fitted(Signal(recordings, order, width)), None, ""
    footings = [
        footing
        for at in range(len(names) * normalize)
        if (footing := Footing.of([x for x, own in zip(recordings, who, strict=True) if own == at]))
    ]
    alike = list(recordings)
    if normalised := len(footings) == len(names):
        alike = [footings[own].normalised(x) for x, own in zip(recordings, who, strict=True)]

    common = fitted(Signal(alike, order, width, False, who if normalised else None))
    labels, rows = _labelled(common, alike, who, spread)
    if normalised and not _shared(rows):
        # Normalising mistakes a subject who is mostly in a loud state for one with a high gain, so
        # see whether the raw samples give shared states.
        plain = fitted(Signal(recordings, order, width))
        if _shared(_labelled(plain, recordings, who, spread)[1]):
            return plain, None, ""
    warning = ""
    if (match := identity_match(rows)) > MOSTLY:
        how = (
            "though each subject was normalised"
            if normalised
            else "and subjects were not normalised"
        )
        how += ", since one is too short or flat for that" * (normalize and not normalised)
        warning = (
            "the states mostly follow who was recorded: the match between states and subjects is "
            f"{match:.0%}, {how}. Fewer states or channels may help"
        )
    if not normalised:
        return common, None, warning
    by_size = np.argsort([np.linalg.norm(footing.unmixing) for footing in footings])
    most = min(len(names), MAX_PARTS // len(common.grams))
    kept = by_size[np.linspace(0, len(names) - 1, most).round().astype(int)].tolist()
    places = [kept.index(own) if own in kept else -1 for own in who]
    signal = Signal(recordings, common.order, width, True)
    cohort = Cohort(common, footings[by_size[len(names) // 2]])
    return _of_each_subject(signal, common, labels, places), cohort, warning


def _labelled(
    model: Switching, recordings: Sequence[Floats], who: Sequence[int], spread: Mapper
) -> tuple[list[Integers], Floats]:
    """Return each sample's part, and each subject's count of samples in each."""
    labels = list(spread(model.likeliest, recordings))
    rows = np.zeros((max(who) + 1, len(model.grams)))
    for at, own in zip(who, labels, strict=True):
        rows[at] += np.bincount(own[own >= 0], minlength=len(model.grams))
    return labels, rows


def _shared(rows: Floats) -> bool:
    """Whether there are several states, and every subject visits each."""
    return rows.shape[1] > 1 and bool((rows > _VISITED * rows.sum(axis=1, keepdims=True)).all())


def _of_each_subject(
    signal: Signal, common: Switching, labels: Sequence[Integers], places: Sequence[int]
) -> Switching:
    """Return a model of the samples as they are, with a part for each state of each subject.

    A live tracker cannot know a subject's normalisation in advance, so it uses this model.
    """
    count, subjects = len(common.grams), max(places) + 1
    grams = np.zeros((subjects * count, signal.side, signal.side))
    for samples, usable, own, at in zip(
        signal.recordings, signal.usable, labels, places, strict=True
    ):
        slots = np.where(usable & (own >= 0) & (at >= 0), at * count + own, -1)
        hidden.add_rows(samples, signal.origin, signal.whiten, slots, grams)
    rows = grams[:, 0, 0].reshape(subjects, count)
    kept = (
        (rows > 2 * signal.side) | (np.arange(subjects)[:, None] == rows.argmax(axis=0))
    ).ravel()
    moves = np.kron(np.maximum(np.eye(subjects), _OTHER_SUBJECT), common.moves)[np.ix_(kept, kept)]
    whole = grams.sum(axis=0) / rows.sum()
    model = replace(
        common,
        origin=signal.origin,
        whiten=signal.whiten,
        colour=signal.colour,
        grams=grams[kept],
        prior=(whole + 1e-12 * np.eye(signal.side)) * common.prior[0, 0],
        moves=moves / moves.sum(axis=1, keepdims=True),
        owners=np.tile(common.owners, subjects)[kept],
    )
    some = [
        one[first : first + _MISFIT_ROWS // 4]
        for one, at in zip(signal.recordings, places, strict=True)
        for first in range(0, len(one) * (at >= 0), max(_MISFIT_ROWS, len(one)) // 4)
    ]
    return replace(model, usual=usual_misfits(model, some))
