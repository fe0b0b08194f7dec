"""How many channels one machine takes: each alarm alone, a whole pipeline, and live runs."""

import argparse
import json
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import zmq
from threadpoolctl import threadpool_limits

from benchmarks._live import free_endpoint, python
from benchmarks._measure import data_folder, table
from benchmarks._systems import steady
from benchmarks.episodes import bursts
from benchmarks.speed import hardware
from streamlls import (
    ChangeDetector,
    Chunk,
    InstabilityTrigger,
    Pipeline,
    Recording,
    RegimeDetector,
    Segmenter,
    StateModel,
    offline,
)
from streamlls.adapters import Sender, read_recordings

RATE, BLOCK, BASELINE = 1000.0, 32, 10.0
# The instability alarm's longest window at 128 channels has 41,280 samples, and must be in use.
SECONDS = 60
_ALARMS: dict[str, Any] = {"regimes": True, "growth_rate": 0.0, "false_alarms_per_hour": 1.0}
_FLAGS = "--regimes", "--growth-rate", "0", "--false-alarms-per-hour", "1"
Row = list[object]


def processor_seconds(work: Callable[[], object]) -> float:
    """Return the processor time of all this process's threads during ``work``."""
    started = time.process_time()
    work()
    return time.process_time() - started


def alarm_rows(channels: int) -> Iterator[Row]:
    """Time each alarm between two timings of the analytic segmenter, on the same samples."""
    samples, names = steady(round(SECONDS * RATE), channels), [f"c{at}" for at in range(channels)]

    def microseconds(make: Callable[..., Any], size: int) -> float:
        pieces = list(samples) if size == 1 else np.split(samples, len(samples) // size)
        update = make(RATE, channels=names).update
        return processor_seconds(lambda: [*map(update, pieces)]) / len(samples) * 1e6

    analytic = partial(Segmenter, test="analytic")
    for kind in (ChangeDetector, RegimeDetector, InstabilityTrigger):
        for baseline in (None, BASELINE):
            alarm, cells = partial(kind, baseline=baseline), []
            alarm(RATE).update(samples[:3000])
            for size in (1000, 1):
                before, own, after = (
                    microseconds(one, size) for one in (analytic, alarm, analytic)
                )
                cells += [f"{own:.0f}", f"{own / min(before, after):.1f}"]
            yield [kind.__name__, "yes" if baseline else "no", *cells]


def learnt(channels: int) -> tuple[np.ndarray, StateModel]:
    """Return simulated noise with bursts, and a model of the bursts from other such samples."""
    samples, labels = bursts(300, RATE, channels, seed=0)
    model = offline.fit_states(samples, RATE, labels=labels)
    return bursts(2 * SECONDS, RATE, channels, seed=1)[0][: round(SECONDS * RATE)], model


def times_real_time(samples: np.ndarray, model: StateModel, test: str) -> float:
    """Return the seconds of signal that one core's second takes through every detector."""

    def process(count: int) -> None:
        blocks = partial(np.array_split, samples[:count], count // BLOCK)
        names = tuple(f"ch{at}" for at in range(samples.shape[1]))
        recording = Recording(
            name="rig",
            rate=RATE,
            channels=names,
            n_samples=count,
            chunks=lambda: map(Chunk, blocks()),
        )
        with Pipeline(test=test, states=model, baseline=BASELINE, **_ALARMS) as pipeline:
            pipeline.process(recording)

    process(3000)
    return len(samples) / RATE / processor_seconds(partial(process, len(samples)))


def pipeline_rows() -> Iterator[Row]:
    """Time all alarms, a tracker and the segmenter together."""
    signals = {f"{width}, simulated": partial(learnt, width) for width in (8, 16, 32, 64, 128)}
    if folder := data_folder():
        signals["64, real EEG"] = partial(_real_eeg, folder)
    for name, make in signals.items():
        samples, model = make()
        yield [
            name,
            *(
                f"{times_real_time(samples, model, test):.1f}"
                for test in ("analytic", "monte-carlo")
            ),
        ]


def _real_eeg(folder: Path) -> tuple[np.ndarray, StateModel]:
    """Return two minutes at 160 Hz, taken as 1 kHz, and a model of eyes open and closed."""
    parts = [read_recordings(path)[0].samples for path in sorted(folder.glob("eegmmidb/*.edf"))]
    labels = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    return np.vstack(parts), offline.fit_states(np.vstack(parts), RATE, labels=labels)


def live_row(width: int, runs: int, test: str, folder: Path) -> Row:
    """Send one stream in real time to ``runs`` processes, which each take ``width`` channels.

    The ages are those of ``stability`` events, whose fit is the alarms' longest single step.
    """
    (samples, model), source = learnt(width), free_endpoint()
    model.save(folder / "bursts.states", overwrite=True)
    blocks = np.split(np.tile(samples, runs), len(samples) // 10)
    sent, ages, lagging = np.zeros(len(blocks)), [], 0
    with ExitStack() as stack:
        sender = stack.enter_context(Sender(f"zmq:{source}", rate=RATE))
        events, processes = stack.enter_context(zmq.Context.instance().socket(zmq.SUB)), []
        events.subscribe(b"")
        for at in range(runs):
            events.connect(sink := free_endpoint())
            words = ["run", f"zmq:{source}", "--channels", f"{at * width}-{(at + 1) * width - 1}"]
            words += [*_FLAGS, "--baseline", f"{BASELINE}", "--test", test]
            words += ["--states", str(folder / "bursts.states"), "--overwrite"]
            words += ["-o", str(folder / f"{at}.db"), "--emit"]
            words += [f"zmq:{sink}?kinds=stability,status&trigger=false"]
            process, said = stack.enter_context(python("-m", "streamlls", *words))
            while "waiting" not in said() and process.poll() is None:
                time.sleep(0.1)
            processes.append(psutil.Process(process.pid))
        time.sleep(1.0)  # ZeroMQ does not tell a subscriber when it has joined.
        before, start = [sum(one.cpu_times()[:2]) for one in processes], time.perf_counter()
        for at, block in enumerate(blocks):
            due = start + at * len(block) / RATE
            while events.poll(max(0, round(1000 * (due - time.perf_counter())))):
                event = json.loads(events.recv_multipart()[1])
                lagging += event.get("state") == "lagging"
                if event["kind"] == "stability":
                    ages.append(time.perf_counter() - sent[event["detected_index"] // len(block)])
            sent[at] = time.perf_counter()
            sender.send(block)
        busy = (sum(sum(one.cpu_times()[:2]) for one in processes) - sum(before)) / SECONDS
        memory = sum(one.memory_info().rss for one in processes)
        size = sum(path.stat().st_size for path in folder.glob(f"[0-{runs - 1}].db*"))
    late = ", ".join(f"{1000 * age:.0f}" for age in np.percentile(ages, [50, 100]))
    hourly = size / SECONDS * 3600
    return [
        runs,
        width,
        test,
        f"{busy:.2f}",
        late,
        lagging,
        f"{memory / 1e9:.1f}",
        f"{hourly / 1e9:.1f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parts = "alarms", "pipeline", "live"
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    wanted = parser.parse_args().parts
    warnings.simplefilter("ignore", UserWarning)
    print(hardware())
    with threadpool_limits(1, "blas"):
        if "alarms" in wanted:
            costs = ["µs a sample", "times analytic"]
            header = [
                "alarm",
                "baseline",
                *(f"{how}: {cost}" for how in ("in chunks", "one a call") for cost in costs),
            ]
            table("Each alarm at 128 channels", header, alarm_rows(128))
        if "pipeline" in wanted:
            title = "Times real time on one core, with all alarms and a learnt tracker at 1 kHz"
            table(title, ["channels", "analytic", "monte-carlo"], pipeline_rows())
    if "live" in wanted:
        header = ["runs", "channels each", "test", "cores busy", "ms to `stability`: median, most"]
        header += ["`lagging` statuses", "GB of memory", "GB of log an hour"]
        cases = (32, 1, "monte-carlo"), (64, 1, "analytic"), (64, 1, "monte-carlo")
        more = (128, 1, "analytic"), (64, 4, "analytic"), (128, 2, "analytic")
        with tempfile.TemporaryDirectory() as folder:
            rows = (live_row(*case, Path(folder)) for case in (*cases, *more))
            table("The same, live, with a log", header, rows)


if __name__ == "__main__":
    main()
