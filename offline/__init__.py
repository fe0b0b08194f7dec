"""Analysis after the fact: re-checked segments, epochs, clusters, spectra and the report."""

from streamlls import _lazy

_HOMES = {
    "Rechecked": "_segment",
    "Tree": "_tree",
    "cluster": "_cluster",
    "dissimilarity": "_dissimilarity",
    "recheck": "_recheck",
    "segment": "_segment",
}
__all__ = list(_HOMES)
__getattr__, __dir__ = _lazy.exports(__name__, _HOMES)
