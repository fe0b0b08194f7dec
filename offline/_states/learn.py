"""Learns labels by a switching model and by band powers, and keeps the better on held-out data."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from streamlls._base.arrays import Floats, Integers
from streamlls._base.errors import InputError, option
from streamlls._base.jobs import Mapper
from streamlls._base.words import shown
from streamlls._model.episodes import Episodes
from streamlls._model.lesson import Lesson, fingerprint
from streamlls._model.switching import Switching
from streamlls.offline._scoring.folds import SUBJECTS, Folds
from streamlls.offline._states.blocks import Signal
from streamlls.offline._states.classify import fitted, mean_of, side_by_side
from streamlls.offline._states.finish import finished
from streamlls.offline._states.frames import Frames
from streamlls.offline._states.given import Labels
from streamlls.offline._states.marked import Aims, Marked
from streamlls.offline._states.taught import best_recipe
from streamlls.offline._states.trials import EpisodeTrial, Outcome, SwitchingTrial

# For rare episodes, the band-power classifier gets this bonus in merit, since it transfers to other
# gains. Otherwise the switching model gets half this bonus, since it responds sooner.
_HEAD_START = 0.1
_MOST_KINDS = 8
# The final refit of each fold's switching model uses at most about this many samples.
_FOLD_SAMPLES = 1_000_000


def learn(
    signals: Sequence[Signal], labels: Labels, rate: float, aims: Aims, spread: Mapper
) -> tuple[Switching, Episodes | None, Lesson]:
    """Return the labels' switching model, their classifier if it does better, and the record."""
    recordings: Sequence[Floats] = signals[0].recordings
    marked = Marked.of(recordings, labels, rate, aims)

    recipe = best_recipe(signals, marked.codes, len(labels.names))

    def switching(codes: Sequence[Integers], most: float = np.inf) -> Switching:
        return finished(recipe.signal, *recipe.chain(codes), codes, spread, most)

    frames, episodes, outcome, members = Frames(marked), None, None, []
    if folds := marked.folds:
        hidden = (folds.without(fold, marked.codes) for fold in range(len(folds.parts)))
        with suppress(InputError):  # The whole may have enough samples, and a part too few.
            members = [switching(codes, _FOLD_SAMPLES) for codes in hidden]
    if not members and aims.budget is not None:
        raise needs_folds()
    if folds and members:
        outcome = SwitchingTrial(marked, folds, members).outcome(aims.budget)
        to_beat = outcome.merit + (-_HEAD_START if marked.rare else _HEAD_START / 2)
        # Band-power features ignore absolute amplitude, and are slow to end a state. That is worth
        # it for triggering on episodes, but not for one subject's common states, such as rest and
        # motion.
        for_trigger = marked.rare or aims.budget is not None or aims.background is not None
        may_win = to_beat < 1 and (for_trigger or folds.kind == SUBJECTS)
        if len(marked.kinds) <= _MOST_KINDS and (may_win or not outcome.in_budget):
            other, theirs = _by_band_powers(marked, folds, frames, aims.budget, spread)
            if (theirs.in_budget, theirs.merit) > (outcome.in_budget, to_beat):
                episodes, outcome = other, theirs
        warn_of_budget(aims, outcome)
        _warn_of_lone_labels(aims, marked, folds, labels.names)
    lesson = Lesson(
        names=labels.names,
        background=marked.background,
        signs=frames.signs(),
        held_out=outcome and outcome.held_out,
        shift=float(outcome.thresholds[0]) if outcome and not episodes else 0.0,
        budget=aims.budget and float(aims.budget),
        fingerprints=tuple(map(fingerprint, recordings)),
    )
    return switching(marked.codes), episodes, lesson


def _by_band_powers(
    marked: Marked, folds: Folds, frames: Frames, budget: float | None, spread: Mapper
) -> tuple[Episodes, Outcome]:
    """Learn and cross-validate the band-power classifier.

    The result is the mean of the folds' classifiers, so the thresholds set on those apply to it.
    """
    each, kinds = list(spread(fitted, frames.examples())), len(marked.kinds)
    members = [side_by_side(each[first : first + kinds]) for first in range(0, len(each), kinds)]
    outcome = EpisodeTrial(marked, folds, frames, members).outcome(budget)
    episodes = Episodes(
        bands=frames.bands,
        classifier=mean_of(members),
        thresholds=outcome.thresholds,
        owners=np.array([marked.background, *marked.kinds]),
    )
    return episodes, outcome


def _warn_of_lone_labels(aims: Aims, marked: Marked, folds: Folds, names: Sequence[str]) -> None:
    for at, kind in enumerate(marked.kinds):
        parts = ([marked.truths[one][at].part(a, b) for one, a, b in own] for own in folds.parts)
        if marked.rare and sum(any(len(one.episodes) for one in own) for own in parts) < 2:
            aims.tell(
                f"The label {names[kind]!r} is in only one of the {folds.kind}, so it could not be "
                "tested, and its threshold could not be tuned on held-out data."
            )


def needs_folds() -> InputError:
    """Return the error for a budget when no labels can be held out."""
    return InputError(
        f"{option('false_alarms_per_hour')} sets the threshold by testing on held-out labels, "
        "which needs two or more episodes with background between them"
    )


def warn_of_budget(aims: Aims, outcome: Outcome) -> None:
    """Warn if the false-alarm budget was exceeded, or the data are too short to verify it."""
    if (budget := aims.budget) is None:
        return
    if not outcome.in_budget:
        aims.tell(f"No threshold kept within {budget:g} false alarms an hour. {outcome.held_out}")
    elif budget * outcome.held_out.hours < 1:
        aims.tell(
            f"{shown(outcome.held_out.hours)} h of background cannot show a rate of {budget:g} "
            f"false alarms an hour, so the threshold is extrapolated. {outcome.held_out}"
        )
