"""`analyze`, the entry point to the analysis of logs and recordings."""

from collections.abc import Sequence
from typing import Any

from streamlls.offline._analysis import Analysis
from streamlls.offline._logs.gather import entries_of
from streamlls.offline._logs.made import logs_of
from streamlls.offline._logs.states import Wanted
from streamlls.offline._logs.subjects import Subjects


def analyze(
    logs: Any,
    *,
    clusters: int | None = None,
    recordings: str | Sequence[str] | None = None,
    recheck: bool = True,
    convention: str = "log",
    max_models: int | None = None,
    drop_outliers: bool = False,
    scheduler: str | None = None,
    seed: int = 0,
    subjects: Subjects = None,
    normalize: bool = True,
    n_states: int | None = None,
    bout_length: float | None = None,
    movement: bool | None = None,
    rate: float | None = None,
    auto: bool = False,
    **options: Any,
) -> Analysis:
    """Analyse logs or recordings together, and return an `Analysis`.

    This re-checks each recording's segments and clusters their models. The result also gives
    states, spectra and a report. The logs are not changed.

    Args:
        logs: A log or several, as paths or from `read_log`. Recordings in any other form that
            `segment` takes are segmented first. They must agree in rate and order. If their
            channels or principal components differ, as with different neurons, they have no common
            clusters or states, and are compared by their spectra.
        clusters: How many clusters to cut the tree into. By default the number from 2 to 8 at which
            the tree has its widest gap.
        recordings: Use only the recordings, or logs, that match these names or globs.
        recheck: Test the breaks that the maximum window length forced, as `recheck` does.
        convention: ``"log"`` or ``"euler"``; see `LinearModel.eigenvalues`.
        max_models, drop_outliers, scheduler, seed: As for `cluster`, but by default at most 12,000
            models are the tree's leaves.
        subjects: Each recording's subject, or a regular expression that finds it in the name of the
            recording or its log. By default each recording counts as a different subject.
        normalize, n_states, bout_length, movement: As for `fit_states`.
        rate, auto, **options: Only for recordings that are not logs yet. ``rate`` is their sampling
            rate in Hz if they state none, ``auto`` applies the settings from `advise`, and the rest
            are options of `Pipeline`.
    """
    entries = entries_of(logs_of(logs, rate, auto, options), recordings)
    how = clusters, recheck, convention, max_models, drop_outliers, scheduler, seed
    return Analysis._of(entries, *how, subjects, normalize, Wanted(n_states, bout_length), movement)
