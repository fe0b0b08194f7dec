"""Finds the runs of samples that have a missing value."""

from streamlls._base.arrays import LARGEST, Floats
from streamlls._base.compiler import sample_kernel


@sample_kernel
def run_length(samples: Floats, start: int, present: bool) -> int:
    """Count the rows from ``start`` on that are all present, or all missing."""
    for t in range(start, samples.shape[0]):
        whole = True
        for channel in range(samples.shape[1]):
            whole &= abs(samples[t, channel]) <= LARGEST
        if whole != present:
            return t - start
    return samples.shape[0] - start
