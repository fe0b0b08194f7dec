"""Runs arrays through a pipeline."""

import numpy as np

from streamlls import Chunk, Pipeline, Recording
from streamlls.adapters import CallbackSink


def recording(samples, rate=100.0, cuts=(), times=None, name="test"):
    """A recording that is read in chunks, cut at the given indices."""
    pieces = np.split(np.arange(len(samples)), sorted(cuts))
    return Recording(
        name=name,
        rate=rate,
        channels=tuple(f"c{at}" for at in range(samples.shape[1])),
        n_samples=len(samples),
        chunks=lambda: (
            Chunk(samples[rows], None if times is None else times[rows]) for rows in pieces
        ),
    )


def processed(recordings, log=None, **options):
    """The events of a pipeline; the analytic test keeps it quick."""
    events = []
    with Pipeline(log, [CallbackSink(events.append)], **{"test": "analytic"} | options) as pipeline:
        pipeline.process(recordings)
    return [event for event in events if getattr(event, "state", None) != "compiling"]
