"""Says in plain words what a score does and does not show."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from streamlls._base.errors import option
from streamlls._base.words import counted, listed, shown
from streamlls.offline._evaluation.protocol import Fired
from streamlls.offline._evaluation.result import Score
from streamlls.offline._scoring.uncertainty import Chance

FEWEST_EPISODES, _FEWEST_SUBJECTS, _LEVEL = 10, 5, 0.05


def verdict(ours: Score, chance: Chance, trivial: Score | None, subjects: int) -> list[str]:
    """Return sentences on the number of episodes and subjects, on chance and on the rule."""
    lines = []
    if ours.episodes < FEWEST_EPISODES:
        lines.append(
            f"TOO FEW EPISODES to judge the detector: there are {ours.episodes}, and a useful "
            f"figure needs {FEWEST_EPISODES} or more."
        )
    if not ours.episodes:
        return lines
    level = f"as many triggers at random times have an F1 of {chance.f1:.2f}"
    how = "It is NO BETTER THAN CHANCE" if chance.p_value > _LEVEL else "It beats chance"
    lines.append(f"{how}: {level} (p = {chance.p_value:.2g}).")
    if trivial is not None and trivial.found and trivial.f1 >= ours.f1:
        lines.append("The trivial rule does at least as well.")
    if subjects == 1:
        lines.append("With one subject, the intervals leave out how subjects differ.")
    elif subjects < _FEWEST_SUBJECTS:
        lines.append(
            f"{subjects} subjects are too few to show how subjects differ, so a new subject may "
            "well fall outside the intervals."
        )
    return lines


def within_budget(curve: Sequence[dict[str, Any]], budget: float) -> dict[str, Any] | None:
    """Return the setting that finds most within the budget; of ties, the fewest false alarms."""
    allowed = [one for one in curve if one["false_alarms"] <= budget * one["hours"]]
    return max(allowed, key=lambda one: (one["found"], -one["false_alarms"]), default=None)


def of_budget(ours: Score, budget: float, chosen: dict[str, Any] | None, swept: bool) -> list[str]:
    """Say whether the budget held. If the threshold was ``swept`` for it, say what was chosen."""
    if not ours.hours:
        return [
            "There is no background (time outside the episodes) in which to count false alarms."
        ]
    held = ours.false_alarms <= budget * ours.hours
    lines = [
        f"It {'kept within' if held else 'EXCEEDED'} the budget of {budget:g} false alarms an hour."
    ]
    # The rule of three: with fewer expected, even zero false alarms cannot confirm the rate.
    if budget * ours.hours < 3:
        lines.append(f"To confirm such a budget takes {shown(3 / budget)} h of background or more.")
    if swept and chosen is None:
        lines.append("No setting that was tried keeps within the budget.")
    elif swept and chosen:
        lines.append(
            f"Within the budget, {option(chosen['option'], chosen['value'])} finds the most "
            f"episodes: {chosen['found']:,}, with "
            f"{counted(chosen['false_alarms'], 'false alarm')}. That setting was chosen on these "
            "recordings, so expect a lower score on others."
        )
    return lines


def of_triggers(fired: Sequence[Fired], names: Sequence[str], ours: Score) -> list[str]:
    """Return notes on the triggers that the score does not show, and the detectors' warnings."""
    fates = Counter(one.reason or one.outcome for own in fired for one in own.deliveries)
    sham, sent, notes = fates.pop("sham", 0), fates.pop("sent", 0), []
    if (more := sent + sham - ours.found - ours.false_alarms) > 0:
        notes.append(
            f"{more:,} of the {sent + sham:,} triggers counted as neither a find nor a false "
            "alarm: they repeat an earlier trigger, come too late in an episode, or fall in time "
            "that is not scored. A refractory guard on the sink withholds repeats."
        )
    if sham:
        notes.append(
            f"{sham:,} of the triggers were sham trials, which count as if they were sent."
        )
    if fates:
        notes.append(
            f"Triggers withheld: {listed([f'{count:,} ({why})' for why, count in fates.items()])}."
        )
    first: dict[str, tuple[str, dict[str, None]]] = {}
    for name, own in zip(names, fired, strict=True):
        for status in own.cautions:
            first.setdefault(status.state, (status.message, {}))[1][name] = None
    return notes + [
        f"{state} in {listed([*where], 4)}: {text}" for state, (text, where) in first.items()
    ]
