"""Every analysis of one or more logs, in one object."""

import json
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from streamlls._base.disk.safe_write import check_target, writing
from streamlls._base.display import Shown, Table
from streamlls._base.errors import InputError, warn, whole_number
from streamlls._base.words import counted, listed, shown
from streamlls._detectors.registry import GRAVE
from streamlls._log.reader import LoggedRecording
from streamlls._model.states import StateModel
from streamlls._signal.events import Segment, Status
from streamlls.offline._clustering.cluster import grow
from streamlls.offline._clustering.tree import Tree
from streamlls.offline._distance.frame import models_of
from streamlls.offline._logs.entry import Entry
from streamlls.offline._logs.gather import (
    common_units,
    second_looks,
    why_apart,
)
from streamlls.offline._logs.states import LoggedStates, Wanted
from streamlls.offline._logs.subjects import Subjects, of_entries
from streamlls.offline._parallel import workers
from streamlls.offline._scoring.repeat import Repeatability
from streamlls.offline._segmenting.segment import Rechecked
from streamlls.offline._spectra.eigenvalues import eigenvalues_of
from streamlls.offline._spectra.spectra import Spectra
from streamlls.offline._tables.events import events
from streamlls.offline._tables.labels import Labels
from streamlls.offline._time.state_sequence import StateSequence

# The dissimilarity matrix of this many models takes 0.6 GB, which leaves memory for a long log.
_MOST_LEAVES = 12_000


class Analysis(Shown):
    """The result of `analyze`: the segments, clusters, spectra and states of some recordings.

    `report` writes it all as one page. Every array with one value per segment is in the order of
    `segments`.

    Example:
        >>> from streamlls import offline, simulate
        >>> analysis = offline.analyze(simulate.toy().samples, rate=20.0, clusters=2)
        >>> analysis.labels()[0].shape
        (180,)
    """

    _entries: list[Entry]
    _tree: Tree | None
    _convention: str
    _seed: int
    _chosen: bool
    _scheduler: str | None
    _subjects: list[str]
    _states: LoggedStates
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
        wanted: Wanted | None = None,
        movement: bool | None = None,
        say: Callable[[str], None] | None = None,
    ) -> "Analysis":
        eigenvalues_of([], convention)  # Mistakes should show before any long work.
        for name, value, least in (("clusters", clusters, 1), ("max_models", max_models, 2)):
            whole_number(name, least if value is None else value, least)
        self = cls.__new__(cls)
        self._apart, self._subjects = why_apart(entries), of_entries(subjects, entries)
        if self._apart and clusters is not None:
            raise InputError(self._apart)
        kind = wanted or Wanted(), normalize, movement
        self._states = LoggedStates(entries, self._subjects, *kind, scheduler, say or warn)
        if self._states.wanted.n_states is None:
            self._states.wanted = self._states.wanted._replace(n_states=clusters)
        self._say, say = say, say or (lambda _: None)
        self._convention, self._seed = convention, whole_number("seed", seed, 0)
        self._tree, self._chosen, self._scheduler = None, clusters is not None, scheduler
        with workers(scheduler) as spread:
            say("re-checking forced breaks" if recheck else "reading the segments")
            self._entries = self._states.entries = second_looks(entries, recheck, spread)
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
        """For each recording, which forced breaks `recheck` kept and removed; None if not run."""
        return [entry.rechecked for entry in self._entries]

    @property
    def channels(self) -> tuple[str, ...]:
        """The names of the channels that the models describe, after preprocessing."""
        return next((entry.channels for entry in self._entries if entry.channels), ())

    @property
    def segments(self) -> list[Segment]:
        """The segments of all the recordings, in order, in one list."""
        return [segment for entry in self._entries for segment in entry.segments]

    @property
    def tree(self) -> Tree:
        """The hierarchical clustering of the segments' models, cut at its ``n_clusters``.

        Raises `InputError` if no segment has a model, or if the recordings' channels differ.
        """
        if self._tree is None:
            empty = "no segment has a usable model, so there is no tree; record longer"
            raise InputError(self._apart or empty)
        return self._tree

    @property
    def labels(self) -> Labels:
        """The state of every sample when called, and otherwise the cluster of every segment.

        ``analysis.labels()`` returns one array per recording, with an entry for each source sample:
        the number of its state in `states`, or -1 if it has none. ``analysis.labels(model)`` does
        the same with another state model.

        ``analysis.labels``, without the call, is an array of each segment's cluster, or -1.
        """
        clusters = np.full(len(self.segments), -1) if self._tree is None else self._tree.cut()
        return Labels.of(clusters, self._states)

    def bouts(self, states: StateModel | None = None) -> pd.DataFrame:
        """Return a table with one row per bout (one visit to a state).

        The states are those of `states`, unless you pass another state model. The columns are:

        - ``recording`` and ``subject``;
        - ``state`` and ``name``: the state's number and name;
        - ``start_time``, ``stop_time`` and ``duration``, in seconds on the source's clock;
        - ``start`` and ``stop``, in the source's samples;
        - ``whole``: False if a gap or an end of the recording cut the bout short.
        """
        return self._states.bouts(states)

    def events(self, kinds: str | Sequence[str] | None = None) -> pd.DataFrame:
        """Return the logged events, as `offline.events` does."""
        return events(self, kinds)

    def repeatability(self) -> Repeatability:
        """Test whether refitting finds the same `states`, and whether they hold on unseen data."""
        found = self._states.repeatability(self.states)
        assert found
        return found

    @cached_property
    def sequence(self) -> StateSequence:
        """The segments' clusters in time order, for occupancy, dwell times and transitions."""
        sequence = StateSequence(self._grouped, self.labels, rate=self._rates)
        sequence._timeline.totals = [record.n_samples for record in self.recordings]
        return sequence

    @cached_property
    def spectra(self) -> Spectra:
        """The eigenvalues of the segments' models, with their growth rates and frequencies."""
        spectra = Spectra(self._grouped, convention=self._convention, rate=self._rates)
        spectra._timeline = self.sequence._timeline
        return spectra

    @property
    def states(self) -> StateModel:
        """The state model of the recordings, which is fitted on first use.

        Its number of states is the ``n_states`` given to `analyze`, or else ``clusters``. If
        neither was given, the number is chosen from the data.
        """
        return self._states.model

    def fit_states(
        self, n_states: int | None = None, *, labels: Any = None, bout_length: float | None = None
    ) -> StateModel:
        """Fit a new state model to these recordings, as `offline.fit_states` does.

        It is fitted to the preprocessed samples, leaving out blanks (the time after each trigger).
        The model records the logs' channels, filters and principal components. A model of a pose's
        movement is fitted to the source's own points instead, and needs none of those. ``labels``
        takes the same forms as in `report`.
        """
        return self._states.fit(Wanted(n_states, bout_length), labels)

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
                ``"markers"`` to take the labels from the logged markers.
            conditions: For each condition, the names or globs of its recordings or logs.
            align: The events to average around: a kind of event, ``state:N``, ``label:NAME``, the
                name or glob of a marker, or the triggers that were ``sent`` or ``sham``.
            before, after: The seconds to show on each side of those events; by default five times
                the median window length. Sent and sham trials are compared until ``after``, or by
                default until 1 s after their stimulation artefact.
            epochs: Also split recordings into lasting regimes, as `offline.epochs` does: True, or
                the number of changes in each recording.
            states: The state model to show, in place of `states`.
            frequency_band: (low, high) in Hz, in which to seek the least stable mode. By default
                the band that the logs were made with. Failing that, all oscillating modes are used,
                or all modes if hardly any oscillate.
            artefact: How many seconds the stimulation artefact lasts after a trigger, if you know.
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

        The key ``comparisons`` holds the statistical tests, each with its subjects' values under
        ``points``. A value of None means that the number could not be computed.
        """
        from streamlls.offline._report.findings import Findings
        from streamlls.offline._report.options import ReportOptions
        from streamlls.offline._report.results import numbers

        asked = labels, conditions, align, before, after, False, frequency_band, artefact
        return numbers(Findings(self, ReportOptions.of(self._entries, *asked), states))

    def __repr__(self) -> str:
        seconds = sum(one.n_samples / one.rate for one in self.recordings)
        clusters = f" in {counted(self._tree.n_clusters, 'cluster')}" if self._tree else ""
        logged = (event for one in self.recordings for event in one.events)
        grave = {e.state: None for e in logged if isinstance(e, Status) and e.state in GRAVE}
        warned = f"; see its events for: {listed([*grave], 6)}" * bool(grave)
        return (
            f"<Analysis: {counted(len(self._entries), 'recording')}, {shown(seconds)} s, "
            f"{counted(len(self.segments), 'segment')}{clusters}{warned}>"
        )

    def _table(self) -> Table:
        rows = (
            (e.title, who, e.record.n_samples / e.record.rate, len(e.channels), len(e.segments))
            for e, who in zip(self._entries, self._subjects, strict=True)
        )
        return ("recording", "subject", "seconds", "channels", "segments"), rows

    @property
    def _grouped(self) -> list[list[Segment]]:
        return [entry.segments for entry in self._entries]

    @property
    def _rates(self) -> list[float]:
        return [entry.record.rate for entry in self._entries]

    def _place(self, position: int) -> str:
        segment = self.segments[position]
        return f"{segment.recording} at samples {segment.start} to {segment.stop}"
