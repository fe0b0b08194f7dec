"""States on simulated switches: the tracker's delay, and how time and memory grow."""

import tracemalloc
from collections.abc import Iterator, Sequence

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks._measure import seconds, table
from benchmarks._real_states import dynamax, information, onsets, tracked
from benchmarks._state_sets import couplings, switches
from streamlls import StateTracker, offline, simulate

Row = list[object]


def knowing(
    truth: Sequence[np.ndarray], samples: np.ndarray, dwell: float, confidence: float
) -> np.ndarray:
    """Filter with the true models and rate of switching; announce a state at that probability."""
    count, labels, state = len(truth), np.full(len(samples), -1), -1
    moves = np.where(np.eye(count), 1 - 1 / dwell, 1 / dwell / (count - 1))
    errors = np.array(
        [np.sum((samples[1:] - samples[:-1] @ one.T) ** 2, axis=1) for one in truth]
    ).T
    belief = np.full(count, 1 / count)
    for at, row in enumerate(np.exp((errors.min(axis=1, keepdims=True) - errors) / 2), 1):
        belief = belief @ moves * row
        belief /= belief.sum()
        labels[at] = state = int(belief.argmax()) if belief.max() >= confidence else state
    return labels


def delays(
    truth: list[np.ndarray], dwell: int, n: int = 30_000
) -> list[tuple[list[int], int, int]]:
    """Return the `onsets` of the tracker, and of filters that know, at 0.8 and at 0.5."""
    first, later = (switches(truth, n, dwell, seed) for seed in (1, 2))
    model = offline.fit_states(first.samples)
    own = model.label(first.samples)
    meaning = np.array([np.bincount(first.labels[own == k]).argmax() for k in model.numbers] + [-1])
    found = [meaning[tracked(model, later.samples)]]
    found += [knowing(truth, later.samples, dwell, confidence) for confidence in (0.8, 0.5)]
    return [onsets(later.labels, labels) for labels in found]


def _delay_rows() -> Iterator[Row]:
    for name, truth, dwell in (
        ("4 states, 4 channels", couplings(4, 4, 0), 200),
        ("10 states, 8 channels", couplings(10, 8, 0), 300),
        (
            "2 close rhythms, 2 channels",
            [simulate.rotation(0.9, angle) for angle in (0.3, 0.5)],
            500,
        ),
    ):
        yield [
            name,
            *(
                f"{np.median(late):g}; {len(late)} of {visits}, {false}"
                for late, visits, false in delays(truth, dwell)
            ),
        ]


def _length_rows() -> Iterator[Row]:
    """Eight channels and ten states; a longer recording repeats the first million samples."""
    million = switches(couplings(10, 8, 0), 10**6, 300, 1)
    for n in (10**4, 10**5, 10**6, 10**7):
        one = million.part(None, n)
        samples = np.tile(one.samples, (max(1, n // 10**6), 1))
        tracemalloc.start()
        model = offline.fit_states(samples, n_states=10)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        fitting = seconds(lambda samples=samples: offline.fit_states(samples, n_states=10), 1)
        tracking = seconds(lambda m=model, x=samples: StateTracker(m).update(x), 1)
        theirs = dynamax([one]) if n <= 10**5 else None
        score = information([one], [model.label(one.samples)])
        yield [
            f"{n:,}",
            f"{fitting:.2f}",
            f"{peak / 1e6:.0f}",
            f"{score:.3f}",
            f"{n / tracking:,.0f}",
            f"{theirs[0]['seconds']:.2f}; {information([one], [theirs[0]['labels']]):.3f}"
            if theirs
            else "",
        ]


def main() -> None:
    """Print the tables."""
    header = ["system", "StateTracker", "true models, at 0.8", "at 0.5"]
    table("Median delay in samples; visits found, false entries", header, _delay_rows())
    header = ["samples", "seconds to fit", "peak MB", "information", "tracked a second", "dynamax"]
    table("Length, at 8 channels and 10 states", header, _length_rows())


if __name__ == "__main__":
    with threadpool_limits(1, "blas"):
        main()
