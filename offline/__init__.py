"""Analysis after the fact: re-checked segments, epochs, clusters, spectra and the report."""

from typing import TYPE_CHECKING as _TYPE_CHECKING

from streamlls import _lazy

if _TYPE_CHECKING:
    from streamlls.offline._aligned import Aligned as Aligned
    from streamlls.offline._aligned import align as align
    from streamlls.offline._analysis import Analysis as Analysis
    from streamlls.offline._analysis import analyze as analyze
    from streamlls.offline._cluster import cluster as cluster
    from streamlls.offline._dissimilarity import dissimilarity as dissimilarity
    from streamlls.offline._epochs import epochs as epochs
    from streamlls.offline._export import export as export
    from streamlls.offline._recheck import recheck as recheck
    from streamlls.offline._segment import Rechecked as Rechecked
    from streamlls.offline._segment import segment as segment
    from streamlls.offline._sequence import Overlap as Overlap
    from streamlls.offline._sequence import StateSequence as StateSequence
    from streamlls.offline._spectra import Spectra as Spectra
    from streamlls.offline._table import table as table
    from streamlls.offline._tree import Tree as Tree

_HOMES = {
    "Aligned": "_aligned",
    "Analysis": "_analysis",
    "Overlap": "_sequence",
    "Rechecked": "_segment",
    "Spectra": "_spectra",
    "StateSequence": "_sequence",
    "Tree": "_tree",
    "align": "_aligned",
    "analyze": "_analysis",
    "cluster": "_cluster",
    "dissimilarity": "_dissimilarity",
    "epochs": "_epochs",
    "export": "_export",
    "plot": "plot",
    "recheck": "_recheck",
    "segment": "_segment",
    "table": "_table",
}
__all__ = list(_HOMES)
__getattr__, __dir__ = _lazy.exports(__name__, _HOMES)
