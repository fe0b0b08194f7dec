"""Turns a false-alarm budget into a threshold on the scan's score."""

import math

import numpy as np
from scipy.special import log_ndtr

from streamlls._base.arrays import Floats


def gaussian_threshold(per_sample: float, variables: int) -> float:
    """Return the threshold at which steady Gaussian data give ``per_sample`` alarms a sample."""
    thresholds = np.linspace(1.0, 12.0, 2201)
    log_rates = np.log(_chances(thresholds, variables)) + log_ndtr(-thresholds)
    return float(np.interp(-math.log(per_sample), -log_rates, thresholds))


def _chances(threshold: Floats, variables: int) -> Floats:
    """Return the effective number of independent z-scores in one sample's scan.

    The form and its constants are fitted to 50 million simulated samples of 1 to 32 channels, at
    thresholds of 2.8 to 4.9. ``benchmarks.alarms`` checks them on other data.
    """
    return 5.5 * variables**-0.15 * (threshold / 3.6) ** 2.7
