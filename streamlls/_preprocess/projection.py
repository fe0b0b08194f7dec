"""A matrix product whose rounding, unlike BLAS's, does not depend on how rows are chunked."""

import numpy as np

from streamlls._base.arrays import Floats
from streamlls._base.compiler import kernel


@kernel
def project(samples: Floats, mean: Floats, components: Floats) -> Floats:
    """Return ``(samples - mean) @ components.T``."""
    scores = np.empty((len(samples), len(components)))
    for t in range(len(samples)):
        for k in range(len(components)):
            total = 0.0
            for channel in range(len(mean)):
                total += (samples[t, channel] - mean[channel]) * components[k, channel]
            scores[t, k] = total
    return scores
