"""The report's sections on the tree of models, its clusters over time, and the spectra."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from streamlls._base.words import counted
from streamlls._model.linear import moments_of
from streamlls.offline import plot
from streamlls.offline._analysis import Analysis
from streamlls.offline._pages.blocks import (
    FULL,
    THIRD,
    Block,
    Fold,
    Section,
    canvas,
    finished,
    median,
    percent,
    picture,
    table,
)
from streamlls.offline._report.findings import Findings
from streamlls.offline._report.options import MOST_GROUPS
from streamlls.offline._report.tables import BOTH_ESTIMATES
from streamlls.offline.plot._clusters import deviations


def cluster_rows(findings: Findings) -> list[dict[str, Any]]:
    """Return each cluster's numbers, in the order of the table."""
    sequence, spectra = findings.analysis.sequence, findings.analysis.spectra
    seconds, dwells, rows = sequence.seconds.sum(axis=0), sequence.dwell_times(), []
    for label, mode in enumerate(findings.of_clusters):
        own = spectra.where(sequence.labels == label)
        rows.append(
            {
                "cluster": label,
                "models": own.n_models,
                "share": seconds[label] / seconds.sum(),
                "dwell": median(dwells[label]),
                "window": median(own.durations),
                "growth_rate": mode.growth_rate,
                "frequency": mode.frequency,
                "paper_growth_rate": median(own.growth_rates),
                "paper_frequency": median(own.frequencies),
            }
        )
    return rows


def cluster_section(findings: Findings) -> Section:
    """The dendrogram, the matrix, and what each cluster is like."""
    analysis, tree = findings.analysis, findings.analysis.tree
    count = tree.n_clusters
    blocks: list[Block] = []
    if len(tree.leaves) > 1:
        how = "as asked" if analysis._chosen else "at its widest gap; --clusters K cuts elsewhere"
        blocks += [
            picture(
                "Dendrogram",
                "Models that join low are alike, and a long branch separates groups that differ "
                f"clearly. The tree is cut into {counted(count, 'cluster')}, {how}.",
                lambda ax: plot.dendrogram(tree, ax=ax),
                height=4.2,
            ),
            picture(
                "Dissimilarities",
                "The log-likelihood lost by fitting one model to two windows. Dark squares on the "
                "diagonal are groups of similar models.",
                lambda ax: plot.dissimilarities(tree, ax=ax),
                height=4.2,
            ),
        ]
    blocks.append(
        table(
            "The clusters",
            "The dwell time (the length of a visit), window length, growth rates and frequencies "
            "are medians. The first growth rate and frequency are those of the "
            f"{findings.choice.called}, and sensor noise does not bias them. Clusters are chosen "
            "to differ, so their differences are not tested.",
            ("cluster", "models", "time", "dwell (s)", "window (s)", *BOTH_ESTIMATES),
            ((row | {"share": percent(row["share"])}).values() for row in cluster_rows(findings)),
            [plot.state_color(label) for label in range(count)],
        )
    )
    drawn = _cluster_models(analysis)
    blocks += drawn[:4]
    if len(drawn) > 4:
        blocks.append(Fold("The other clusters' models", drawn[4:]))
    if count > len(drawn):
        blocks.append(f"Models are drawn for the {len(drawn)} largest clusters.")
    return Section("Clusters", blocks)


def state_section(analysis: Analysis) -> Section:
    """The clusters in time."""
    sequence, names = analysis.sequence, [entry.title for entry in analysis._entries]
    if sequence.n_states < 2:
        return Section("Clusters in time")
    blocks: list[Block] = []
    if len(names) > 1:
        blocks.append(
            picture(
                "Clusters in each recording",
                "Each colour is a cluster. Grey is in no cluster, and white is a gap or the end.",
                lambda ax: plot.states(sequence, names, ax=ax),
                FULL,
                min(0.9 + 0.22 * len(names), 6.0),
            )
        )
    figures = (
        (
            "Occupancy",
            "Each cluster's share of the time as the recordings go on.",
            lambda ax: plot.occupancy(sequence, ax=ax),
        ),
        (
            "Dwell times",
            "How long visits last; a curve further right is a longer-lived cluster.",
            lambda ax: plot.dwell_times(sequence, ax=ax),
        ),
        (
            "Transitions",
            "Each row shows which clusters follow that row's cluster. The numbers are counts.",
            lambda ax: plot.transitions(sequence, ax=ax),
        ),
    )
    return Section(
        "Clusters in time", blocks + [picture(*figure, THIRD, 2.9) for figure in figures]
    )


def spectra_section(analysis: Analysis) -> Section:
    """Eigenvalues and stability over all models."""
    spectra, labels = analysis.spectra, analysis.sequence.labels

    def by_cluster(draw: Callable[..., Axes], ax: Axes) -> None:
        if not analysis.sequence.n_states:
            for at, entry in enumerate(analysis._entries[: 10 * MOST_GROUPS]):
                draw(spectra.where(spectra._timeline.recording == at), label=entry.title, ax=ax)
        for label in _largest(analysis, MOST_GROUPS):
            own = spectra.where(labels == label)
            draw(own, label=f"cluster {label}", color=plot.state_color(label), ax=ax)

    return Section(
        "Spectra",
        [
            picture(
                "Eigenvalues of all models",
                "Right of the red line a mode grows; higher up it oscillates faster. A peak is a "
                "rhythm that many windows share. The most extreme values lie off the axes.",
                lambda ax: plot.spectrum(spectra, ax=ax),
            ),
            picture(
                "Least stable mode",
                "A curve's height at the red line is the share of its models that are stable, by "
                "the paper's estimate. The Stability section gives the share of unstable models "
                "that chance would produce.",
                partial(by_cluster, plot.growth_rates),
            ),
            picture(
                "Window lengths",
                "How long one linear model holds. Windows end by chance on steady data too.",
                partial(by_cluster, plot.window_lengths),
                height=2.9,
            ),
            picture(
                "Runs of stable and unstable models",
                "Curves that rise at once mean that stability flips from window to window.",
                lambda ax: plot.stability_runs(spectra, ax=ax),
                height=2.9,
            ),
        ],
    )


def _largest(analysis: Analysis, most: int) -> list[int]:
    labels = analysis.sequence.labels
    return sorted(np.argsort(-np.bincount(labels[labels >= 0]), kind="stable")[:most].tolist())


def _cluster_models(analysis: Analysis) -> list[Block]:
    spectra, labels, models = analysis.spectra, analysis.sequence.labels, analysis.tree.models()
    chosen = _largest(analysis, MOST_GROUPS)
    sizes = np.median([deviations(models[label]) for label in chosen], axis=0)
    scaled = bool(sizes.max() > 30 * sizes[sizes > 0].min(initial=np.inf))
    scaled &= moments_of(models[0]).basis is None  # Low rank makes some channels look small.
    contrast = len(models) > 1
    reading = (
        (
            "One model fitted to all the cluster's windows. Left: how each channel drives the "
            f"others, (A \N{MINUS SIGN} I) / dt{', each in its own standard deviations' * scaled}. "
            "Next: its eigenvalues."
        )
        + " Right: red where the cluster's own windows have more eigenvalues than the rest."
        * contrast
    )
    brief = "Couplings and eigenvalues" + ", and the spectrum against the rest" * contrast + "."
    values = np.concatenate([models[label].eigenvalues(spectra.convention) for label in chosen])
    corners = np.column_stack([values.real, np.abs(values.imag) / (2 * np.pi)])
    pictures: list[Block] = []
    for label in chosen:
        figure, color = canvas(FULL, 2.7), plot.state_color(label)
        axes = figure.subplots(1, 2 + contrast)
        plot.coupling(models[label], analysis.channels, scaled=scaled, ax=axes[0])
        plot.eigenvalues(models[label], convention=spectra.convention, color=color, ax=axes[1])
        if contrast:
            others = spectra.where((labels != label) & (labels >= 0))
            plot.spectrum_difference(spectra.where(labels == label), others, ax=axes[2])
        axes[1].update_datalim(corners)
        axes[1].autoscale_view()
        text = brief if pictures else reading
        pictures.append(finished(f"Model of cluster {label}", text, figure))
    return pictures
