"""Every analysis of one or more logs, in one object."""

import json
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from streamlls._base.arrays import Integers
from streamlls._base.disk.safe_write import check_target, writing
from streamlls._base.errors import InputError, flag, warn, whole_number
from streamlls._base.words import counted
from streamlls._log.reader import LoggedRecording
from streamlls._model.states import StateModel
from streamlls._signal.events import Segment
from streamlls.offline._clustering.cluster import grow
from streamlls.offline._clustering.tree import Tree
from streamlls.offline._distance.frame import models_of
from streamlls.offline._logs.entry import Entry
from streamlls.offline._logs.gather import (
    Logs,
    common_units,
    entries_of,
    second_looks,
    why_apart,
)
from streamlls.offline._logs.states import logged_states
from streamlls.offline._logs.subjects import Subjects, of_entries
from streamlls.offline._parallel import workers
from streamlls.offline._segmenting.segment import Rechecked
from streamlls.offline._spectra.eigenvalues import eigenvalues_of
from streamlls.offline._spectra.spectra import Spectra
from streamlls.offline._time.state_sequence import StateSequence

# Their matrix takes 0.6 GB, which leaves room for a long log beside it.
_MOST_LEAVES = 12_000


def analyze(
    logs: Logs,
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
) -> "Analysis":
    """Re-check logs and cluster their models together. The logs are not changed.

    Args:
        logs: A path or several, or recordings from `read_log`. They must agree in rate and
            order. If their channels or principal components differ, as with different neurons,
            they have no common clusters or states, and are compared by their spectra.
        clusters: Where to cut the tree; by default at its widest gap, from 2 to 8.
        recordings: Use only the recordings, or logs, that match these names or globs.
        recheck: Test the forced breaks again, as `recheck` does.
        convention: That of the eigenvalues, ``"log"`` or ``"euler"``.
        max_models, drop_outliers, scheduler, seed: As for `cluster`, but by default at most 12,000
            models are the tree's leaves.
        subjects: Each recording's subject, or a regular expression that finds it in the name of the
            recording or its log. By default each recording is another subject.
        normalize: As for `fit_states`.
    """
    entries = entries_of(logs, recordings)
    how = clusters, recheck, convention, max_models, drop_outliers, scheduler, seed
    return Analysis._of(entries, *how, subjects, normalize)


class Analysis:
    """What `analyze` gives. Whatever has one value a segment follows the order of `segments`.

    Example:
        >>> import tempfile
        >>> from streamlls import Pipeline, offline, simulate
        >>> from streamlls.adapters import read_recordings
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     with Pipeline(f"{folder}/toy.db") as pipeline:
        ...         summary = pipeline.process(read_recordings(simulate.toy().samples, rate=20.0))
        ...     analysis = offline.analyze(f"{folder}/toy.db", clusters=2)
        >>> analysis.sequence.per_sample().shape
        (180,)
    """

    _entries: list[Entry]
    _tree: Tree | None
    _convention: str
    _seed: int
    _chosen: bool
    _scheduler: str | None
    _subjects: list[str]
    _normalize: bool
    _apart: str
    _say: Callable[[str], None] | None

    def __init__(self) -> None:
        raise TypeError("use offline.analyze(logs)")

    @classmethod
    def _of(
        cls,
        entries: list[Entry],
        clusters: int | None,
        recheck: bool,
        convention: str,
        max_models: int | None,
        drop_outliers: bool,
        scheduler: str | None,
        seed: int,
        subjects: Subjects = None,
        normalize: bool = True,
        say: Callable[[str], None] | None = None,
    ) -> "Analysis":
        eigenvalues_of([], convention)  # Mistakes should show before any long work.
        for name, value, least in (("clusters", clusters, 1), ("max_models", max_models, 2)):
            whole_number(name, least if value is None else value, least)
        self = cls.__new__(cls)
        self._apart, self._subjects = why_apart(entries), of_entries(subjects, entries)
        if self._apart and clusters is not None:
            raise InputError(self._apart)
        self._normalize, self._say, say = flag("normalize", normalize), say, say or (lambda _: None)
        self._convention, self._seed = convention, whole_number("seed", seed, 0)
        self._tree, self._chosen, self._scheduler = None, clusters is not None, scheduler
        with workers(scheduler) as spread:
            say("re-checking forced breaks" if recheck else "reading the segments")
            self._entries = second_looks(entries, recheck, spread)
            count = sum(model is not None for model in models_of(self.segments))
            if count and not self._apart:
                say(f"clustering {counted(count, 'model')}")
                how = max_models, drop_outliers, seed, self._place, _MOST_LEAVES
                tree = grow(self.segments, spread, *how)[0]
                first = next(entry for entry in self._entries if entry.channels)
                told: dict[str, Any] = {
                    "channels": first.channels,
                    "components": first.record.basis,
                    "units": common_units(self._entries),
                }
                contents = replace(tree._contents, chosen=tree._depth(clusters), **told)
                self._tree = Tree._of(**vars(contents))
        return self

    @property
    def recordings(self) -> list[LoggedRecording]:
        """The recordings, with their samples and events as logged."""
        return [entry.record for entry in self._entries]

    @property
    def subjects(self) -> list[str]:
        """Each recording's subject."""
        return list(self._subjects)

    @property
    def rechecked(self) -> list[Rechecked | None]:
        """For each recording, the forced breaks kept and removed; None without the re-check."""
        return [entry.rechecked for entry in self._entries]

    @property
    def channels(self) -> tuple[str, ...]:
        """The names of the channels that the models describe, after preprocessing."""
        return next((entry.channels for entry in self._entries if entry.channels), ())

    @property
    def segments(self) -> list[Segment]:
        """Those of all recordings, in order."""
        return [segment for entry in self._entries for segment in entry.segments]

    @property
    def tree(self) -> Tree:
        """The tree, with the chosen cut as its ``n_clusters``. It needs at least one model."""
        if self._tree is None:
            empty = "no segment has a usable model, so there is no tree; record longer"
            raise InputError(self._apart or empty)
        return self._tree

    @property
    def labels(self) -> Integers:
        """Each segment's cluster, or -1."""
        return np.full(len(self.segments), -1) if self._tree is None else self._tree.cut()

    @cached_property
    def sequence(self) -> StateSequence:
        """The clusters as states in time."""
        sequence = StateSequence(self._grouped, self.labels, rate=self._rates)
        sequence._timeline.totals = [record.n_samples for record in self.recordings]
        return sequence

    @cached_property
    def spectra(self) -> Spectra:
        """The models' eigenvalues."""
        spectra = Spectra(self._grouped, convention=self._convention, rate=self._rates)
        spectra._timeline = self.sequence._timeline
        return spectra

    @cached_property
    def states(self) -> StateModel:
        """The switching model of the recordings, with as many states as ``clusters`` if given."""
        return self.fit_states(self.tree.n_clusters if self._chosen else None)

    def fit_states(self, n_states: int | None = None, *, labels: Any = None) -> StateModel:
        """Do as `offline.fit_states` does, on the samples as they were analysed, without blanks.

        ``labels`` are as for `report`. The model knows the logs' channels, filters and components.
        """
        if self._apart:
            raise InputError(self._apart)
        who, tell = (self._subjects, self._normalize), self._say or warn
        with workers(self._scheduler) as spread:
            return logged_states(self._entries, *who, n_states, labels, spread, tell)

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        overwrite: bool = False,
        labels: Any = None,
        conditions: Mapping[str, str | Sequence[str]] | None = None,
        align: str | Sequence[str] = (),
        before: float | None = None,
        after: float | None = None,
        epochs: bool | int = False,
        states: StateModel | None = None,
        frequency_band: Sequence[float] | None = None,
        artefact: float | None = None,
        results: str | os.PathLike[str] | None = None,
    ) -> None:
        """Write one self-contained HTML page.

        Args:
            labels: Your own label for each sample, as `StateSequence.overlap` takes them, or
                ``"markers"`` for those that the logged markers give.
            conditions: For each condition, the names or globs of its recordings or logs.
            align: What to average around: a kind of event, ``state:N``, ``label:NAME``, the
                name or glob of a marker, or the triggers that were ``sent`` or ``sham``.
            before, after: How far around, in seconds; by default five median windows. Sent and
                sham trials are compared until ``after``, or else for 1 s past their artefact.
            epochs: Also find coarse epochs: True, or the number of changes in each recording.
            states: The state model to show, in place of `states`.
            frequency_band: (low, high) in Hz, in which to seek the least stable mode. By default
                the logs' own, or else all rhythms, or all modes if there are hardly any rhythms.
            artefact: The seconds from a trigger until its artefact is over, if you know them.
            results: Also write what `results` gives to this JSON file.
        """
        from streamlls.offline._report.findings import Findings
        from streamlls.offline._report.options import ReportOptions
        from streamlls.offline._report.page import render
        from streamlls.offline._report.results import numbers

        targets = [Path(one) for one in (path, results) if one is not None]
        if len({os.path.realpath(target) for target in targets}) < len(targets):
            raise InputError("the report and the results need different files; rename one")
        for target in targets:
            check_target(target, overwrite)
        asked = labels, conditions, align, before, after, epochs, frequency_band, artefact
        findings = Findings(self, ReportOptions.of(self._entries, *asked), states)
        if self._say:
            self._say("drawing the report")
        texts = [render(findings)]
        if results is not None:
            texts.append(json.dumps(numbers(findings), indent=1, allow_nan=False) + "\n")
        for target, text in zip(targets, texts, strict=True):
            with writing(target, overwrite) as draft:
                draft.write_text(text, encoding="utf-8", errors="replace")

    def results(
        self,
        *,
        labels: Any = None,
        conditions: Mapping[str, str | Sequence[str]] | None = None,
        align: str | Sequence[str] = (),
        before: float | None = None,
        after: float | None = None,
        states: StateModel | None = None,
        frequency_band: Sequence[float] | None = None,
        artefact: float | None = None,
    ) -> dict[str, Any]:
        """Return the numbers of the `report` with these arguments, as plain dicts and lists.

        ``comparisons`` has the tests, each with its subjects' ``points``. None is not known.
        """
        from streamlls.offline._report.findings import Findings
        from streamlls.offline._report.options import ReportOptions
        from streamlls.offline._report.results import numbers

        asked = labels, conditions, align, before, after, False, frequency_band, artefact
        return numbers(Findings(self, ReportOptions.of(self._entries, *asked), states))

    @property
    def _grouped(self) -> list[list[Segment]]:
        return [entry.segments for entry in self._entries]

    @property
    def _rates(self) -> list[float]:
        return [entry.record.rate for entry in self._entries]

    def _place(self, position: int) -> str:
        segment = self.segments[position]
        return f"{segment.recording} at samples {segment.start} to {segment.stop}"
