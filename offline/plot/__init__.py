"""The report's figures. Each draws on ``ax``, or else on the current axis, and returns it.

Example:
    >>> from matplotlib.figure import Figure
    >>> from streamlls import offline, simulate
    >>> spectra = offline.Spectra(offline.segment(simulate.toy().samples))
    >>> offline.plot.spectrum(spectra, ax=Figure().subplots()).get_ylabel()
    'frequency (Hz)'
"""

from streamlls.offline.plot._clusters import coupling, dendrogram, dissimilarities, eigenvalues
from streamlls.offline.plot._spectra import (
    growth_rates,
    spectrum,
    spectrum_difference,
    stability_runs,
    window_lengths,
)
from streamlls.offline.plot._states import dwell_times, occupancy, overlap, states, transitions
from streamlls.offline.plot._style import state_color
from streamlls.offline.plot._time import aligned, over_time, signal

__all__ = [
    "aligned",
    "coupling",
    "dendrogram",
    "dissimilarities",
    "dwell_times",
    "eigenvalues",
    "growth_rates",
    "occupancy",
    "over_time",
    "overlap",
    "signal",
    "spectrum",
    "spectrum_difference",
    "stability_runs",
    "state_color",
    "states",
    "transitions",
    "window_lengths",
]
