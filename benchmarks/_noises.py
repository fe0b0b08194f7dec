"""Steady noises that look unstable in short windows, and systems whose damping is known."""

import math
from collections.abc import Callable

import numpy as np
from scipy import signal
from scipy.ndimage import gaussian_filter1d

from streamlls import simulate

Maker = Callable[[np.random.Generator, int], np.ndarray]


def _smooth(random: np.random.Generator, n: int, width: float = 3, d: int = 4) -> np.ndarray:
    return gaussian_filter1d(random.normal(size=(n, d)), width, axis=0)


def _banded(random: np.random.Generator, n: int) -> np.ndarray:
    sections = signal.butter(4, [0.06, 0.16], "band", output="sos")
    return signal.sosfiltfilt(sections, random.normal(size=(n, 3)), axis=0)


def _bleaching(random: np.random.Generator, n: int) -> np.ndarray:
    return _smooth(random, n, 2) + 20 * np.exp(-2 * np.arange(n) / n)[:, None] * random.random(4)


def _humming(random: np.random.Generator, n: int) -> np.ndarray:
    return _smooth(random, n, 1, 3) + 2 * np.sin(
        1.257 * np.arange(n)[:, None] + 6 * random.random(3)
    )


def _glitching(random: np.random.Generator, n: int) -> np.ndarray:
    return _smooth(random, n) + (random.random((n, 1)) < 0.004) * random.normal(0, 4, (n, 4))


def _calcium(random: np.random.Generator, n: int) -> np.ndarray:
    traces = signal.lfilter([1], np.poly([0.93, 0.6]), random.random((n, 5)) < 0.03, axis=0)
    return gaussian_filter1d(traces + random.normal(0, 0.1, (n, 5)), 2, axis=0)


STEADY: dict[str, Maker] = {
    "smoothed": _smooth,
    "band-passed": _banded,
    "a smoothed random walk": lambda random, n: _smooth(random, n, 1.5).cumsum(axis=0),
    "smoothed and bleaching": _bleaching,
    "with mains hum": _humming,
    "with glitches": _glitching,
    "smoothed calcium transients": _calcium,
}


def by_turns(random: np.random.Generator, n: int, turn: int = 50) -> np.ndarray:
    """Return a rotation whose modulus is 1.05 and 0.8 by turns, of so many samples each."""
    couplings = [simulate.rotation(modulus, 0.4) for modulus in (1.05, 0.8)] * (n // (2 * turn))
    seed = int(random.integers(1 << 30))
    return simulate.switching_var(couplings, [turn] * len(couplings), seed=seed).samples


def ringing(random: np.random.Generator, growth: float, n: int, rate: float = 250.0) -> np.ndarray:
    """Return one channel of a 10 Hz rhythm with this growth rate, in as much sensor noise."""
    pole = np.exp((growth + 10j * math.tau) / rate)
    ring = signal.lfilter([1], [1, -pole], random.normal(size=(n, 2)) @ [1, 1j]).real
    return (ring / ring.std() + random.normal(size=n))[:, None]
