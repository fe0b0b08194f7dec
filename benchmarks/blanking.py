"""What ``blank`` costs on a file: processor time with it, over the time without.

The signal's rotations reverse at regular intervals, and every third stretch begins by growing. A
sink takes every alarm. There is no log, and the test is ``analytic``, so the alarms are most of
the work.
"""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from benchmarks._measure import table
from streamlls import Pipeline, simulate
from streamlls.adapters import CallbackSink, read_recordings

RATE, BLANK, REPEATS = 250.0, 0.6, 3
ALARMS: dict[str, dict[str, Any]] = {
    "change": {"false_alarms_per_hour": 1},
    "instability": {"growth_rate": 0},
    "regimes": {"regimes": True},
    "all three": {"false_alarms_per_hour": 1, "growth_rate": 0, "regimes": True},
}


def signal(channels: int, seconds_apart: float, length: int) -> np.ndarray:
    def coupling(modulus: float, sign: int) -> np.ndarray:
        angles = sign * np.linspace(0.3, 0.48, channels // 2)
        return block_diag(*(simulate.rotation(modulus, angle) for angle in angles))

    apart = round(seconds_apart * RATE)
    cycle = [coupling(0.9, 1), coupling(0.9, -1), coupling(1.02, 1), coupling(0.9, 1)]
    repeats = -(-length // (3 * apart))
    lengths = [apart, apart, 200, apart - 200] * repeats
    return simulate.switching_var(cycle * repeats, lengths).samples[:length]


def seconds(samples: np.ndarray, **options: Any) -> tuple[float, int]:
    """Return the time that one run takes, and its count of blanks."""
    recordings = read_recordings(samples, rate=RATE)
    sink = CallbackSink(id, kinds=["change", "unstable", "regime"])
    with Pipeline(sinks=[sink], test="analytic", **options) as pipeline:
        pipeline.prepare()
        started = time.process_time()
        pipeline.process(recordings)
        return time.process_time() - started, pipeline.progress.events["blank"]


def rows() -> Iterator[list[object]]:
    for channels, length in ((2, 45_000), (4, 45_000), (16, 22_500), (64, 15_000)):
        for apart in (30, 4):
            samples, cells = signal(channels, apart, length), []
            for options in ALARMS.values():
                runs = [
                    (seconds(samples, **options), seconds(samples, blank=BLANK, **options))
                    for _ in range(REPEATS)
                ]
                plain, (blanked, blanks) = (min(times) for times in zip(*runs, strict=True))
                cells.append(f"{blanked / plain[0]:.2f} ({blanks})")
            yield [channels, apart, *cells]


def main() -> None:
    header = ["Channels", "Seconds between changes", *ALARMS]
    table("Time with a blank over time without (blanks)", header, rows())


if __name__ == "__main__":
    main()
