"""Simulated signals for trying the detectors on, each with the true label of every sample.

The same seed always gives the same signal.

Example:
    >>> from streamlls import simulate
    >>> forward, back = simulate.rotation(0.9, 0.3), simulate.rotation(0.9, -0.3)
    >>> signal = simulate.switching_var([forward, back], [300, 200], seed=0)
    >>> signal.samples.shape, signal.changes
    ((500, 2), (300,))
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from streamlls._base.arrays import Floats, Integers
from streamlls._base.errors import InputError, number, whole_number

__all__ = [
    "Simulation",
    "lorenz_chaos",
    "lorenz_spirals",
    "rat_eeg",
    "rotation",
    "switching_var",
    "toy",
]

_LORENZ_RATE = 50.0
_RAT_RATE, _RAT_SECONDS = 100, 400


@dataclass(frozen=True, eq=False, kw_only=True)
class Simulation:
    """A simulated signal and its true labels.

    Attributes:
        samples: Shape (n, channels).
        rate: Samples per second.
        labels: Each sample's regime, shape (n,). For the Lorenz system it is the lobe (1 where
            x > 0), and for `rat_eeg` it is 1 during a seizure.
    """

    samples: Floats
    rate: float
    labels: Integers

    @property
    def changes(self) -> tuple[int, ...]:
        """The first sample of each regime after the first."""
        return tuple((np.flatnonzero(np.diff(self.labels)) + 1).tolist())


def rotation(modulus: ArrayLike, angle: ArrayLike) -> Floats:
    """Return a coupling matrix for `switching_var` that makes one rhythm for each angle.

    Each rhythm takes two channels. At every sample it turns by its ``angle``, in radians, and its
    size is multiplied by its ``modulus``, so a modulus below 1 gives a damped rhythm.
    """
    moduli, angles = np.broadcast_arrays(np.atleast_1d(modulus), np.atleast_1d(angle))
    return np.kron(np.diag(moduli * np.cos(angles)), np.eye(2)) + np.kron(
        np.diag(moduli * np.sin(angles)), [[0.0, -1.0], [1.0, 0.0]]
    )


def switching_var(
    couplings: Sequence[ArrayLike],
    lengths: Sequence[int],
    *,
    noise: ArrayLike = 1.0,
    rate: float = 1.0,
    start: ArrayLike = 0.0,
    seed: int = 0,
) -> Simulation:
    """Run ``x[t+1] = coupling @ lags + noise`` through one regime after another.

    Args:
        couplings: One matrix a regime, all of shape (channels, order * channels).
        lengths: How many samples each regime lasts.
        noise: The noise's standard deviation, one for all regimes or one for each.
        start: The channels' values before the first sample.
    """
    matrices = [np.atleast_2d(np.asarray(coupling, float)) for coupling in couplings]
    shapes = {matrix.shape for matrix in matrices}
    if len(shapes) != 1 or len(lengths) != len(matrices) or np.size(noise) not in (1, len(lengths)):
        raise InputError("give each regime a length and a coupling, all couplings of one shape")
    channels, past = shapes.pop()
    if past % channels:
        raise InputError(f"a coupling has shape (channels, order * channels), not {channels, past}")
    order = past // channels
    labels = np.repeat(np.arange(len(lengths)), [whole_number("a length", n, 0) for n in lengths])
    scale = np.broadcast_to(np.asarray(noise, float), len(lengths))[labels, None]
    shocks = np.random.default_rng(seed).standard_normal((len(labels), channels)) * scale
    path = np.vstack([np.broadcast_to(start, (order, channels)), shocks])
    # With the oldest lag first, the lags are a contiguous stretch of the path.
    matrices = [np.hstack(np.hsplit(matrix, order)[::-1]) for matrix in matrices]
    flat = path.reshape(-1)
    for t, label in enumerate(labels.tolist()):
        path[t + order] += matrices[label] @ flat[t * channels : t * channels + past]
    return Simulation(samples=path[order:], rate=number("rate", rate, above=0), labels=labels)


def toy(*, length: int = 60, seed: int = 0) -> Simulation:
    """Return the three-regime oscillator of the paper's Figure S9, ``length`` samples a regime.

    First one coupling grows by 0.03, then the two couplings swap, which reverses the rotation.
    The paper gives no other parameter, so the remaining values are our own choice.
    """
    first = rotation(0.995, 0.3)
    second = first + np.array([[0.0, 0.03], [0.0, 0.0]])
    return switching_var(
        [first, second, second.T], [length] * 3, noise=0.002, start=[1.0, 0.0], seed=seed
    )


def rat_eeg(*, seed: int = 0) -> Simulation:
    """Return 400 s of one channel of a rat's EEG, in microvolts at 100 Hz, with seizures.

    Each seed is another rat, with its own gain, background spectrum and seizure frequency (6.5 to
    8.5 Hz). A seizure lasts 2 to 6 s and has the label 1. Bursts of chewing and of slow waves are
    as loud as the seizures, but have the label 0 like the rest of the background.

    Example:
        >>> from streamlls import simulate
        >>> rat = simulate.rat_eeg(seed=0)
        >>> rat.samples.shape, len(rat.changes) // 2  # Each seizure has a start and an end.
        ((40000, 1), 7)
    """
    from scipy.signal import lfilter

    random, rate = np.random.default_rng(seed), _RAT_RATE
    pole = random.uniform(0.8, 0.95)
    eeg = lfilter([1.0], [1.0, -pole], random.normal(size=rate * _RAT_SECONDS))
    eeg, hertz, labels = eeg / eeg.std(), random.uniform(6.5, 8.5), np.zeros(len(eeg), np.int64)
    for slot in range(10, _RAT_SECONDS - 10, 15):  # At most one burst in every 15 s.
        first = round(rate * (slot + random.uniform(0, 7)))
        time = np.arange(round(rate * random.uniform(2, 6))) / rate
        kind = random.choice(["seizure", "chewing", "slow waves", "nothing"])
        if kind == "seizure":
            wave = np.sin(2 * np.pi * hertz * time) + 0.5 * np.cos(4 * np.pi * hertz * time)
            labels[first : first + len(time)] = 1
        elif kind == "chewing":
            wave = random.normal(size=len(time))
        else:
            wave = np.sin(2 * np.pi * 2 * time) * (kind == "slow waves")
        eeg[first : first + len(time)] += random.uniform(0.5, 3) * wave
    gain = 10 ** random.uniform(1, 2.5)
    return Simulation(samples=gain * eeg[:, None], rate=float(rate), labels=labels)


def lorenz_chaos(*, duration: float = 800.0, seed: int = 0) -> Simulation:
    """Return ``duration`` seconds on the chaotic attractor (rho = 28), after 200 s of settling."""
    random = np.random.default_rng(seed)
    start = np.array([-8.0, 7.0, 27.0]) + random.standard_normal(3)
    return _lorenz(28.0, start, 200.0, number("duration", duration, above=0), random)


def lorenz_spirals(*, seed: int = 0) -> list[Simulation]:
    """Return the paper's 42 Lorenz spirals (rho = 20), each 10 s long after 10 s of settling."""
    random = np.random.default_rng(seed)
    starts = np.concatenate([np.linspace(-12, -8, 21), np.linspace(8, 12, 21)])
    return [_lorenz(20.0, np.array([x, 0.0, 20.0]), 10.0, 10.0, random) for x in starts]


def _lorenz(
    rho: float, start: Floats, settling: float, duration: float, random: np.random.Generator
) -> Simulation:
    from scipy.integrate import odeint

    def flow(state: Floats, _: float) -> tuple[float, float, float]:
        x, y, z = state.tolist()
        return 10.0 * (y - x), x * (rho - z) - y, x * y - 8.0 / 3.0 * z

    skipped = round(settling * _LORENZ_RATE)
    times = np.arange(skipped + round(duration * _LORENZ_RATE)) / _LORENZ_RATE
    path = odeint(flow, start, times)[skipped:]
    noisy = path + np.sqrt(0.001) * random.standard_normal(path.shape)
    return Simulation(samples=noisy, rate=_LORENZ_RATE, labels=(path[:, 0] > 0).astype(np.int64))
