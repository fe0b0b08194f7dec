"""A paragraph of methods, with the settings and versions of this analysis."""

import platform
from collections.abc import Iterator
from importlib.metadata import version
from typing import Any

from streamlls._base.words import counted, listed, printable, shown
from streamlls._detectors.registry import ALARMS, SEGMENTER
from streamlls._model.states import contents_of
from streamlls._pipeline.settings import DEFAULTS, Settings
from streamlls._preprocess.options import PREPROCESSING
from streamlls._version import __version__
from streamlls.offline._inference.damping import stretch_rows
from streamlls.offline._logs.entry import Entry
from streamlls.offline._report.findings import Findings
from streamlls.offline._segmenting.segment import window_sizes

_LIBRARIES = ("NumPy", "SciPy", "Numba")


def methods_text(findings: Findings) -> str:
    """Return a methods paragraph that the user can adapt for a paper."""
    first = next((entry for entry in findings.entries if entry.channels), findings.entries[0])
    parts = _recordings(findings, first), _estimates(findings, first), _tests(findings)
    return printable(" ".join(sentence for part in parts for sentence in part))


def _settings(options: dict[str, Any]) -> str:
    return ", ".join(f"{name}={value}".removesuffix(".0") for name, value in options.items())


def _recordings(findings: Findings, first: Entry) -> Iterator[str]:
    entries, settings = findings.entries, Settings.logged(first.record.settings)
    libraries = ", ".join(f"{name} {version(name)}" for name in _LIBRARIES)
    logged = sorted({entry.record.package_version for entry in entries} - {__version__})
    yield (
        f"We analysed {counted(len(entries), 'recording')} of "
        f"{counted(findings.n_subjects, 'subject')}, sampled at {first.record.rate:g} Hz, with "
        f"streamlls {__version__} (Python {platform.python_version()}, {libraries}; seed "
        f"{findings.analysis._seed})"
        + f", from logs of version {listed(logged)}" * bool(logged)
        + "."
    )
    groups = PREPROCESSING, SEGMENTER.options, *(alarm.options for alarm in ALARMS)
    each = [Settings.logged(entry.record.settings) for entry in entries]
    kept = [name for group in groups for one in group.options if (name := one.name) != "units"]
    if differing := [n for n in kept if any(getattr(o, n) != getattr(settings, n) for o in each)]:
        yield f"[These are the settings of {first.title}; others differ in {listed(differing)}.]"
    steps = {
        name: value
        for name, value in settings.given(PREPROCESSING).items()
        if value != DEFAULTS[name] and name not in ("units", "pca_from")
    }
    if steps:
        yield f"Preprocessing was causal ({_settings(steps)})."
    if not first.channels:
        return
    sizes = window_sizes(len(first.channels), settings.arguments(SEGMENTER))
    test = f"a Monte Carlo test with up to {settings.n_surrogates:,} surrogates"
    test = test if settings.test == "monte-carlo" else "an analytic test"
    widths = [len(entry.channels) for entry in entries if entry.channels]
    what = counted(max(widths), "channel" if first.record.basis is None else "principal component")
    what = f"{min(widths)} to {what}" if min(widths) < max(widths) else what
    yield (
        f"The signal ({what} at {first.model_rate:g} Hz) was split into "
        f"{'regularised ' * bool(settings.regularize)}local linear models of order {first.order} "
        "by the method of Costa, Ahamed and Stephens (PNAS 2019), with windows from "
        f"{sizes[0]} to {sizes[-1]} samples and {test} at a level of "
        f"{settings.alpha:g}."
    )
    if first.rechecked:
        yield "Breaks that the largest window had forced were tested again."
    for alarm in settings.alarms():
        yield f"The {alarm.title.lower()} was on ({_settings(settings.given(alarm.options))})."
    if steps or settings.alarms():
        yield "Settings are in seconds and Hz."


def _estimates(findings: Findings, first: Entry) -> Iterator[str]:
    analysis = findings.analysis
    if analysis._tree is not None:
        yield (
            f"The {counted(analysis.spectra.n_models, 'model')} were grouped into "
            f"{counted(analysis.tree.n_clusters, 'cluster')} by Ward's linkage of their likelihood "
            f"dissimilarities; eigenvalues follow the {analysis.spectra.convention} convention."
        )
    if model := findings.model:
        contents = contents_of(model)
        yield (
            f"A {contents.kind} with {counted(model.n_states, 'state')} and a time scale of "
            f"{shown(model.timescale)} s{', learnt from labels,' * bool(contents.lesson)} labelled "
            "each sample"
            + ", after each subject's samples were centred and their steps whitened"
            * bool(contents.cohort)
            + "."
        )
    if findings.pooled.stretches:
        yield (
            f"Growth rates are those of the {findings.choice.called}, from a canonical-variate "
            "subspace fit that white sensor noise does not bias, as the median over stretches of "
            f"up to about {shown(stretch_rows(first) / first.model_rate)} s without gaps or blanks."
        )
    if excess := findings.excess:
        yield (
            "The share of unstable models, plus the share that grew by more than a factor of e in "
            f"their window, among {counted(excess.n_windows, 'window')} was compared with that in "
            f"{excess.n_surrogates} prewhitened, phase-randomised surrogates with the same spectra "
            "and cross-spectra, filtered and segmented in the same way (one-sided, sequential "
            "Monte Carlo test)."
        )


def _tests(findings: Findings) -> Iterator[str]:
    if any(one.tested and one.unit == "subject" for one in findings.comparisons):
        yield (
            "Each measure was reduced to one value for each subject and side, and differences of "
            "their means were studentised and tested by permuting subjects, within subject where "
            "one was on both."
        )
    if any(one.tested and len(set(one.found.units)) > 1 for one in findings.comparisons):
        yield "Where the sides differed in size, Welch's test had to agree."
    if (effect := findings.effect) and effect.comparisons:
        yield (
            "Sent and sham trials were compared from {} to {} s after the trigger, past the blank "
            "and the artefact and without each kind's mean waveform, by permuting the trials "
            "within recordings."
        ).format(*map(shown, effect.window))
    if findings.n_tests:
        yield (
            "Tests were two-sided, exact or with at least 1,000 permutations, and were inverted "
            f"for 95% intervals. The p-values of the {counted(findings.n_tests, 'comparison')} "
            "were corrected by Westfall and Young's method within each pair of sides, and by "
            "Bonferroni's across pairs."
        )
