"""A simulated closed loop, whose stimulus leaves an artefact and may change the damping."""

import math
from itertools import accumulate, islice
from pathlib import Path
from typing import Any

import numpy as np

from streamlls import Chunk, Guard, Marker, Pipeline, Recording
from streamlls._pipeline.triggers.gate import _sham_order
from streamlls.adapters import CallbackSink

RATE, HERTZ, GROWTH = 250.0, 10.0, -3.0
_APART, _EFFECT_SECONDS = 1000, 2.0
ARTEFACTS = ("pulse", "tail", "noise", "ring", "slow tail")


def _artefact(kind: str, random: np.random.Generator) -> np.ndarray:
    seconds = np.arange(_APART) / RATE
    shapes = {
        "pulse": 50.0 * (seconds < 0.1),
        "tail": random.normal(40, 15) * np.exp(-seconds / 0.15),
        "noise": 20 * random.normal(size=_APART) * (seconds < 0.5),
        "ring": 30 * np.exp(-seconds / 0.3) * np.sin(math.tau * (12 * seconds + random.random())),
        "slow tail": random.normal(20, 8) * np.exp(-seconds / 0.5),
    }
    return shapes[kind]


def loop_log(
    log: Path,
    artefact: str,
    change: float,
    seed: int,
    trials: int = 60,
    sham: float = 0.5,
    **options: Any,
) -> Path:
    """Log a rhythm in sensor noise, with a trigger every 4 s.

    Each that is sent adds its artefact, and adds ``change`` to the growth rate for 2 s.
    """
    random, guard = np.random.default_rng(seed), Guard(sham=sham, seed=seed)
    starts = _APART * np.arange(1, trials + 1)
    sent = starts[[not is_sham for is_sham in islice(_sham_order(guard), trials)]]
    growth = np.full(_APART * (trials + 1), GROWTH)
    for start in sent:
        growth[start : start + round(_EFFECT_SECONDS * RATE)] += change
    steps = np.exp((growth + 1j * math.tau * HERTZ) / RATE).tolist()
    drive = (random.normal(size=(len(growth), 2)) @ [1, 1j]).tolist()
    each = zip(steps, drive, strict=True)
    ring = np.array(list(accumulate(each, lambda z, step: z * step[0] + step[1], initial=0j)))[1:]
    samples = np.column_stack([ring.real, ring.imag]) * math.sqrt(-2 * GROWTH / RATE)
    samples += random.normal(0, 0.5, samples.shape)
    for start in sent:
        samples[start + 2 : start + _APART] += _artefact(artefact, random)[:-2, None] * [1, 0.6]
    recording = Recording(
        name=log.stem,
        rate=RATE,
        channels=("a", "b"),
        n_samples=len(samples),
        chunks=lambda: iter([Chunk(samples)]),
        markers=tuple(Marker(label="go", time=at / RATE, index=at) for at in starts.tolist()),
    )
    sink = CallbackSink(id, kinds=["marker"], guard=guard)
    options |= {"blank_after": "go"} if "blank" in options else {}
    with Pipeline(log, [sink], test="analytic", overwrite=True, **options) as pipeline:
        pipeline.process(recording)
    return log
