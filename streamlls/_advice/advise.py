"""Entry points that compute advice for recordings, or for a sample of a stream."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from threadpoolctl import threadpool_limits

from streamlls._advice.advice import Advice
from streamlls._base.errors import InputError, option
from streamlls._pipeline.plan import Plan
from streamlls._pipeline.settings import Settings
from streamlls._pipeline.warm_up import announcing_compilation
from streamlls._signal.events import Status
from streamlls._signal.recording import Recording
from streamlls._signal.survey import Survey

Report = Callable[[Status], None]


def advise_on(
    recordings: Sequence[Recording], given: dict[str, Any], live: bool, report: Report
) -> Advice:
    """Find one setting for all the recordings, around the ``given`` options of a pipeline."""
    first = recordings[0]
    for other in recordings:
        same_rate = math.isclose(other.rate, first.rate, rel_tol=0.01)
        if other.channels != first.channels or not same_rate:
            raise InputError(
                f"{option('auto')} finds one setting for all, but {first.name} and {other.name} "
                "differ in channels or rate; segment them apart"
            )
    recordings = list(map(Plan(Settings(units=given.get("units"))).in_units, recordings))
    return run_trials(recordings, Survey.of(recordings), given, report, live=live, timed=True)


def run_trials(
    recordings: Sequence[Recording],
    survey: Survey,
    given: dict[str, Any],
    report: Report,
    *,
    live: bool,
    timed: bool,
) -> Advice:
    """Try settings on recordings of equal channels and rate; ``timed`` if that rate is known."""
    with announcing_compilation(report), threadpool_limits(1, "blas"):
        count = len(recordings)
        return Advice(recordings[0].info, survey, given, live=live, timed=timed, recordings=count)
