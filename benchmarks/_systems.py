"""The simulated systems that the benchmarks share."""

import numpy as np
from scipy.signal import lfilter

from streamlls import simulate

ANGLES = [0.3, 0.48]
BASE = simulate.rotation(0.9, ANGLES)
BEFORE, AFTER = 2000, 400

# What the base system turns into: (coupling, noise, shift of the first channel's mean).
CHANGES = {
    "rotation reverses": (BASE.T, 1.0, 0.0),
    "frequencies rise by half": (simulate.rotation(0.9, [0.45, 0.72]), 1.0, 0.0),
    "one modulus 0.9 to 1.02": (simulate.rotation([1.02, 0.9], ANGLES), 1.0, 0.0),
    "noise rises by half": (BASE, 1.5, 0.0),
    "one mean moves by 0.5 SD": (BASE, 1.0, 0.5 / np.sqrt(1 - 0.9**2)),
}


def steady(n: int, channels: int, modulus: float = 0.9, seed: int = 0) -> np.ndarray:
    """Return rotations at 0.3 to 0.48 radians a sample in unit noise; at 4 channels, `BASE`."""
    random, columns = np.random.default_rng(seed), []
    for angle in np.linspace(*ANGLES, (channels + 1) // 2):
        noise = random.standard_normal(n) + 1j * random.standard_normal(n)
        mode = lfilter([1.0], [1.0, -modulus * np.exp(1j * angle)], noise)
        columns += [mode.real, mode.imag]
    return np.column_stack(columns[:channels])


def slow_noise(n: int, channels: int, pole: float, seed: int = 0) -> np.ndarray:
    """Return independent AR(1) channels with the coefficient ``pole``."""
    noise = np.random.default_rng(seed).standard_normal((n, channels))
    return np.ascontiguousarray(lfilter([1.0], [1.0, -pole], noise, axis=0))


def one_slow(n: int, channels: int, seed: int = 0) -> np.ndarray:
    """Return `steady`, with a drifting and a white channel in place of the first rotation."""
    samples = steady(n, channels, seed=seed)
    samples[:, :1] = slow_noise(n, 1, 0.995, seed + 1)
    samples[:, 1:2] = slow_noise(n, 1, 0.0, seed + 2)
    return samples


def half_seen(n: int, channels: int, seed: int = 0) -> np.ndarray:
    """Return `steady` with only one channel of its first rotation, which order 1 cannot fit."""
    samples = steady(n, channels, seed=seed)
    samples[:, :1] = slow_noise(n, 1, 0.0, seed + 1)
    return samples


def trial(change: str, seed: int) -> np.ndarray:
    """Return `BEFORE` samples of the base system, then `AFTER` of the changed one."""
    coupling, noise, shift = CHANGES[change]
    lengths = [BEFORE, AFTER]
    samples = simulate.switching_var([BASE, coupling], lengths, noise=[1, noise], seed=seed).samples
    samples[BEFORE:, 0] += shift
    return samples


def population(n: int, modes: int, noise: float, seed: int = 0) -> np.ndarray:
    """Return 240 noisy channels that mix a few steady latent ones."""
    random = np.random.default_rng(seed)
    mixed = steady(n, modes, seed=seed + 1) @ random.standard_normal((modes, 240))
    return mixed + noise * random.standard_normal(mixed.shape)
