"""Scores a detector, a state model or a whole protocol against a user's labels."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from streamlls._base.arrays import Integers
from streamlls._base.errors import InputError, flag, number, option
from streamlls._base.words import counted, listed
from streamlls._detectors.registry import FIRING
from streamlls._model.states import StateModel, contents_of
from streamlls._pipeline.plan import Plan
from streamlls._pipeline.settings import DEFAULTS, Settings
from streamlls._signal.guard import Guard
from streamlls._signal.recording import Recording
from streamlls.offline._evaluation import given, learning, verdict
from streamlls.offline._evaluation.episodes import marks_of, targets_of
from streamlls.offline._evaluation.learning import Analysed, Learner, analysed
from streamlls.offline._evaluation.protocol import Fired, Protocol, scored_kinds
from streamlls.offline._evaluation.result import Evaluation, Score, Trace, score_of
from streamlls.offline._evaluation.trivial import Sizes, TrivialRule
from streamlls.offline._logs.labels import Tell
from streamlls.offline._logs.subjects import of_recordings
from streamlls.offline._scoring.folds import Folds, folds_of
from streamlls.offline._scoring.matching import Truth, spans_of
from streamlls.offline._scoring.uncertainty import chance
from streamlls.offline._time.time_map import TimeMap

_MOST_FOLDS, _MOST_DRAWN = 5, 3
# A note says so if more than this share of a recording could not be analysed.
_MUCH_MISSING = 0.01


def evaluate(
    recordings: Any,
    labels: Any = None,
    target: Any = None,
    *,
    learn: bool = False,
    states: Any = None,
    false_alarms_per_hour: float | None = None,
    subjects: str | Sequence[Any] | None = None,
    ignore: Any = None,
    early: float | None = None,
    within: float | None = None,
    late: float | None = None,
    kinds: str | Sequence[str] | None = None,
    guard: Guard | None = None,
    rate: float | None = None,
    channels: str | Sequence[str | int] | None = None,
    progress: Callable[[str], object] | None = None,
    **options: Any,
) -> Evaluation:
    """Score a detector against your marked episodes, by replaying recordings as a live run would.

    A firing is an event that would be sent as a trigger. An episode is found if there is a firing
    from ``early`` seconds before its start until its end, and at most ``within`` seconds after its
    start. Firings away from all episodes are false alarms. No model is ever scored on a recording
    that it has learnt from.

    Args:
        recordings: One or more, in any form that `segment` takes.
        labels: For each recording: a file of labels, MNE's ``Annotations``, (start, stop) pairs in
            seconds, or a label for each sample. By default, the recordings' own markers.
        target: The labels or globs that mark the episodes, if there are other labels too.
        learn: Learn a state model from the labels, and score it on subjects that it has not learnt
            from, or on blocks of time if there is one subject.
        states: Score this state model, or a tree's cut, instead.
        false_alarms_per_hour: The false-alarm budget. With ``learn``, the model's threshold is set
            to keep within it. Otherwise the result's ``options`` hold the threshold that does.
        subjects: Each recording's subject, or a regular expression that finds it in the recording's
            name or path; by default each recording is a different subject.
        ignore: Labels whose spans are neither scored nor learnt from. Labels that begin with
            ``BAD`` are ignored too, unless they are the target. So are unlabelled samples, if there
            are any labels besides the target.
        early: The seconds before an episode's start from which a firing finds it; by default 1, or
            a quarter of the median episode if that is less.
        within: The seconds after its start by which it must be found; by default 10.
        late: The seconds after its end in which a firing is not false; by default 2, or half the
            median episode. False firings this close together count once.
        kinds: The kinds of event to score, as for a sink; by default the target's state, or else
            the first alarm that is turned on, in the order instability, change, regime.
        guard: Limits on the triggers, as a `Guard`. Triggers that it withholds are not scored; sham
            trials are.
        rate, channels: As for `read_recordings`.
        progress: Called with a line of text at each step.
        **options: Those of `Pipeline`: preprocessing, alarms and ``blank``.

    Example:
        >>> from streamlls import offline, simulate
        >>> calm, rhythm = simulate.rotation(0.5, 0.3), simulate.rotation(0.97, 0.8)
        >>> signal = simulate.switching_var([calm, rhythm] * 12, [1500, 200] * 12)
        >>> result = offline.evaluate(signal.samples, signal.labels % 2, rate=100.0, learn=True)
        >>> result.episodes, result.f1 > 0.9, result.model.names
        (12, True, ('other', '1'))
    """
    budget = false_alarms_per_hour
    if budget is not None:
        number("false_alarms_per_hour", budget, above=0)
    if flag("learn", learn) and states is not None:
        raise InputError(
            f"{option('learn', True)} makes its own model; leave out {option('states')}"
        )
    if not (states is None or hasattr(states, "label")):
        raise InputError(f"states must be a StateModel or tree.states(k), not {states!r:.60}")
    settings = Settings(**options)
    settings.blank_patterns()
    # Setting a budget also turns on the change alarm. Allow that only if the change alarm was asked
    # for, or nothing else would be scored.
    budgeted, asked = settings.but(false_alarms_per_hour=budget), kinds and "change" in kinds
    alone = not (learn or states is not None or settings.alarms())
    settings = budgeted if alone or asked or budgeted.alarms() == settings.alarms() else settings
    if labels is not None:
        labels = given.own_annotations_as_markers(labels, recordings)
    opened = given.recordings_of(recordings, rate, channels)
    study = _Study(opened, of_recordings(subjects, opened), budget, progress or (lambda _: None))
    study.mark(labels, target, ignore, {"early": early, "within": within, "late": late})
    with threadpool_limits(1, "blas"):
        if isinstance(states, StateModel):
            learn = not study.leave_out_learnt(states, settings)
        if learn:
            return study.learnt(settings, states, kinds, guard)
        chosen = scored_kinds(kinds, settings, states, study.targets)
        if others := [
            k for a in settings.alarms() for k in a.kinds if k in FIRING and k not in chosen
        ]:
            study.tell(
                f"Not scored: {listed(others)}. {option('kinds')} chooses the kinds of event to "
                "score."
            )
        return study.as_given(Protocol(settings, states, chosen, guard))


class _Study:
    """The working state of one `evaluate` call: recordings, subjects, episodes and notes."""

    def __init__(
        self,
        recordings: Sequence[Recording],
        subjects: list[str],
        budget: float | None,
        say: Tell,
    ) -> None:
        self._recordings, self._subjects = given.kept_in_memory(recordings), subjects
        self._clocks = [TimeMap(one) for one in self._recordings]
        self._budget, self._say, self._notes = budget, say, list[str]()
        self.tell: Tell = self._notes.append

    def mark(self, labels: Any, target: Any, ignore: Any, limits: dict[str, float | None]) -> None:
        """Find the episodes."""
        marks = marks_of(labels, self._recordings, self._clocks, self.tell)
        found = targets_of(marks, self._recordings, target, ignore, limits, self.tell)
        self.targets, self._truths = found

    def leave_out_learnt(self, model: StateModel, settings: Settings) -> bool:
        """Drop the recordings that ``model`` learnt from, and return whether others remain.

        If it learnt from all of them, none is dropped, so that the caller can learn again by folds.
        """
        if (lesson := contents_of(model).lesson) is None:
            return True
        plan = Plan.of(settings, model)
        seen = [lesson.has_seen(analysed(one, plan).samples) for one in self._recordings]
        if all(seen):
            self.tell(
                "The model learnt from these same recordings, so its score on them would be too "
                "good. Instead, models were learnt again in the same way, and each was scored on a "
                "part that it had not seen. To score the saved model itself, give new recordings."
            )
        elif any(seen):
            names = [one.name for one, old in zip(self._recordings, seen, strict=True) if old]
            self.tell(f"Left out {listed(names, 8)}, which the model learnt from.")
            for own in (self._recordings, self._subjects, self._clocks, self._truths):
                own[:] = [one for one, old in zip(own, seen, strict=True) if not old]  # type: ignore[misc]
        return not all(seen)

    def as_given(self, protocol: Protocol) -> Evaluation:
        """Score detectors that have learnt nothing from these labels."""
        if seconds := protocol.baseline():
            before = sum(len(one.episodes) for one in self._truths)
            self._truths = [one.part(round(seconds * one.rate), one.stop) for one in self._truths]
            early = before - sum(len(one.episodes) for one in self._truths)
            self.tell(
                f"The first {seconds:g} s of each recording are the baseline, and are not scored"
                f"{f'; that leaves out {early:,} of the episodes' * bool(early)}."
            )
        plan = Plan.of(protocol.settings, protocol.states)
        plan = plan.sharing_components([plan.in_units(one) for one in self._recordings])
        views = (analysed(one, plan) for one in self._recordings)
        return self._result(protocol, partial(Protocol.run, recordings=self._recordings), views)

    def learnt(
        self, settings: Settings, earlier: StateModel | None, kinds: Any, guard: Guard | None
    ) -> Evaluation:
        """Learn a model for each fold, and score it on that fold.

        ``earlier`` is a model that had learnt from these same recordings. Its principal components
        and budget are reused.
        """
        if (folds := self._folds()) is None:
            count = counted(sum(len(one.episodes) for one in self._truths), "episode")
            raise InputError(f"too few episodes to learn from some and score others: {count}")
        name, budget = learning.state_name(self.targets), self._budget
        if earlier is not None and (lesson := contents_of(earlier).lesson):
            budget = lesson.budget
            own = scored_kinds(kinds, settings, earlier, self.targets)
            kinds = [f"state:{name}" if one.startswith("state:") else one for one in own]
        plan = Plan.of(settings.but(state_confidence=None), earlier)
        moving = earlier is None or plan.follows_movement
        if not (axes := learning.axes_of(self._recordings, plan.settings) if moving else []):
            self._recordings = given.alike(self._recordings, self.tell)
        learner = Learner(self._recordings, self._truths, self._subjects, plan, name, budget, axes)
        models = learner.of_folds(folds, self._say)
        settings = settings if axes else settings.but(**learning.OWN_COMPONENTS)
        chosen = scored_kinds(kinds, settings, models[0], [name])
        # Only values of the threshold that suit every fold's model can be tried.
        strictest = min(models, key=lambda one: contents_of(one).episodes is not None)
        run = learning.held_out(folds, models, self._recordings)
        model, protocol = None, Protocol(settings, strictest, chosen, guard)
        if earlier is None:
            self._say("learning from all the recordings")
            model = learner.of_all(self.tell)
        result = self._result(protocol, run, learner.analysed, model, swept=False)
        lines = [learning.how_held_out(folds, self._subjects), *result.verdict]
        return replace(result, verdict=lines, held_out=folds.kind)

    def _folds(self) -> Folds | None:
        episodes, lengths = zip(*((one.episodes, one.stop) for one in self._truths), strict=True)
        return folds_of(episodes, lengths, self._subjects, _MOST_FOLDS)

    def _score(self, name: str, firings: Sequence[Integers]) -> Score:
        matches = [truth.match(own) for truth, own in zip(self._truths, firings, strict=True)]
        return score_of(name, matches, self._truths, self._subjects)

    def _result(
        self,
        protocol: Protocol,
        run: Callable[[Protocol], list[Fired]],
        views: Any,
        model: StateModel | None = None,
        swept: bool = True,
    ) -> Evaluation:
        """Score the protocol as given and at each threshold, and assemble the `Evaluation`.

        ``views`` yields each recording as an `Analysed`.
        """
        self._say("running the detectors")
        fired, budget = run(protocol), self._budget
        firings, names = [one.samples for one in fired], [one.name for one in self._recordings]
        ours = self._score(listed(protocol.kinds), firings)
        curve, (dial, values) = [], protocol.dial(min(one.rate for one in self._recordings))
        for value in values:
            self._say(f"trying {option(dial, value)}")
            score = self._score("", [one.samples for one in run(protocol.but(**{dial: value}))])
            curve.append(
                score.to_dict() | {"name": f"{dial} {value}", "option": dial, "value": value}
            )
        self._say("trying the trivial rule")
        traces, trivial = self._looked_at(
            views, firings, protocol.settings.decimate, model or protocol.states
        )
        luck = chance(self._truths, firings, [trace.gaps for trace in traces])
        lines = verdict.verdict(ours, luck, trivial, len(set(self._subjects)))
        options = {k: v for k, v in protocol.settings.to_dict().items() if v != DEFAULTS[k]}
        if budget is not None:
            chosen = verdict.within_budget(curve, budget) if swept else None
            lines += verdict.of_budget(ours, budget, chosen, swept and bool(curve))
            options |= {dial: chosen["value"]} if chosen else {}
        return Evaluation(
            **vars(ours),
            verdict=lines,
            recordings=[
                score_of(n, [t.match], [t.truth], [n]) for n, t in zip(names, traces, strict=True)
            ],
            events=[self._events(at, trace) for at, trace in enumerate(traces)],
            curve=curve,
            trivial=trivial,
            chance_f1=luck.f1,
            p_value=luck.p_value,
            too_few=ours.episodes < verdict.FEWEST_EPISODES,
            held_out=None,
            tolerances=self._truths[0].tolerances._asdict(),
            options=options,
            kinds=protocol.kinds,
            notes=[*self._notes, *verdict.of_triggers(fired, names, ours)],
            model=model,
            _budget=budget,
            _traces=traces,
        )

    def _looked_at(
        self, views: Any, firings: Sequence[Integers], stride: int, states: Any
    ) -> tuple[list[Trace], Score | None]:
        """Keep a few channels of each recording to draw, and score the trivial rule."""
        truths, folds = self._truths, self._folds()
        lengths = np.concatenate([np.diff(one.episodes).ravel() / one.rate for one in truths])
        length = truths[0].tolerances.time_scale(np.median(lengths)) if folds else 1.0
        rule = TrivialRule(length, min(one.rate for one in truths) / stride)
        traces, sizes = list[Trace](), list[Sizes]()
        for recording, view, truth, own in zip(
            self._recordings, views, truths, firings, strict=True
        ):
            sizes += [rule.sizes(view, truth.rate)] if folds else []
            traces.append(_trace(view, truth, own, states))
            if (missing := np.isnan(view.samples[:, 0]).mean()) > _MUCH_MISSING:
                self.tell(
                    f"{missing:.0%} of {recording.name} is missing or blanked. Nothing can fire "
                    "there, but that time and its episodes still count in the score."
                )
        if folds is None:
            return traces, None
        found, described = rule.held_out(sizes, truths, folds, self._budget)
        return traces, self._score(described, found)

    def _events(self, at: int, trace: Trace) -> dict[str, Any]:
        seconds = self._clocks[at].seconds
        return {
            "recording": self._recordings[at].name,
            "subject": self._subjects[at],
            "onsets": [seconds(start) for start in trace.truth.episodes[:, 0].tolist()],
            "delays": trace.match.delays.tolist(),
            "false_alarms": [seconds(sample) for sample in trace.match.false.tolist()],
        }


def _trace(view: Analysed, truth: Truth, firings: Integers, states: Any) -> Trace:
    """Keep a few channels to draw: those that show the episodes best, or else the first."""
    lesson = contents_of(states).lesson if isinstance(states, StateModel) else None
    telling = [at for sign in (lesson.signs if lesson else ()) for at in sign.channels]
    columns = list(dict.fromkeys([*telling, *range(len(view.channels))]))[:_MOST_DRAWN]
    names = [view.channels[at] for at in columns]
    gaps = view.stride * spans_of(np.isnan(view.samples[:, 0]))
    scored = truth, truth.match(firings), firings
    return Trace(view.samples[:, columns], view.stride, names, *scored, gaps)
