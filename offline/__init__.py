"""Analysis of finished recordings and logs: segments, states, spectra, reports and scores.

Start with `analyze` to explore recordings, `fit_states` to learn a state model, and `evaluate` to
score a detector against your labels.
"""

from typing import TYPE_CHECKING as _TYPE_CHECKING

from streamlls._base import lazy as _lazy

if _TYPE_CHECKING:
    from streamlls.offline._analysis import Analysis as Analysis
    from streamlls.offline._analyze import analyze as analyze
    from streamlls.offline._clustering.cluster import cluster as cluster
    from streamlls.offline._clustering.tree import Tree as Tree
    from streamlls.offline._distance.dissimilarity import dissimilarity as dissimilarity
    from streamlls.offline._evaluation.evaluate import evaluate as evaluate
    from streamlls.offline._evaluation.result import Evaluation as Evaluation
    from streamlls.offline._evaluation.result import Score as Score
    from streamlls.offline._export.export import export as export
    from streamlls.offline._export.table import table as table
    from streamlls.offline._inference.excess import ExcessInstability as ExcessInstability
    from streamlls.offline._inference.excess import excess_instability as excess_instability
    from streamlls.offline._logs.made import Advice as Advice
    from streamlls.offline._logs.made import advise as advise
    from streamlls.offline._scoring.repeat import Repeatability as Repeatability
    from streamlls.offline._segmenting.epochs import epochs as epochs
    from streamlls.offline._segmenting.recheck import recheck as recheck
    from streamlls.offline._segmenting.segment import Rechecked as Rechecked
    from streamlls.offline._segmenting.segment import segment as segment
    from streamlls.offline._spectra.spectra import Spectra as Spectra
    from streamlls.offline._spectra.unbiased import modes as modes
    from streamlls.offline._states.fit import fit_states as fit_states
    from streamlls.offline._tables.events import events as events
    from streamlls.offline._tables.events import to_annotations as to_annotations
    from streamlls.offline._tables.events import to_intervals as to_intervals
    from streamlls.offline._tables.preprocessed import preprocessed as preprocessed
    from streamlls.offline._time.aligned import Aligned as Aligned
    from streamlls.offline._time.aligned import align as align
    from streamlls.offline._time.state_sequence import Overlap as Overlap
    from streamlls.offline._time.state_sequence import StateSequence as StateSequence

_HOMES = {
    "Advice": "_logs.made",
    "Aligned": "_time.aligned",
    "Analysis": "_analysis",
    "Evaluation": "_evaluation.result",
    "ExcessInstability": "_inference.excess",
    "Overlap": "_time.state_sequence",
    "Rechecked": "_segmenting.segment",
    "Repeatability": "_scoring.repeat",
    "Score": "_evaluation.result",
    "Spectra": "_spectra.spectra",
    "StateSequence": "_time.state_sequence",
    "Tree": "_clustering.tree",
    "advise": "_logs.made",
    "align": "_time.aligned",
    "analyze": "_analyze",
    "cluster": "_clustering.cluster",
    "dissimilarity": "_distance.dissimilarity",
    "epochs": "_segmenting.epochs",
    "evaluate": "_evaluation.evaluate",
    "events": "_tables.events",
    "excess_instability": "_inference.excess",
    "export": "_export.export",
    "fit_states": "_states.fit",
    "modes": "_spectra.unbiased",
    "plot": "plot",
    "preprocessed": "_tables.preprocessed",
    "recheck": "_segmenting.recheck",
    "segment": "_segmenting.segment",
    "table": "_export.table",
    "to_annotations": "_tables.events",
    "to_intervals": "_tables.events",
}
__all__ = list(_HOMES)
__getattr__, __dir__ = _lazy.exports(__name__, _HOMES)
