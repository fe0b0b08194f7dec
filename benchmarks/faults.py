"""A day of 8 channels at 500 Hz through ``streamlls run``, sped up, with every detector on.

At seeded times the sender is killed, frozen or garbles its messages, the disk fills, or an
electrode fails. The log is then compared with what was sent, and a subscriber's triggers with when
their samples were taken. It needs Linux, where one process can limit the files of another.
"""

import argparse
import json
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from pathlib import Path

import numpy as np
import psutil
import zmq

from benchmarks._faulty_device import BLOCK, RATE, SPOILS, samples
from benchmarks._live import free_endpoint
from benchmarks._measure import table
from streamlls import offline, read_log, simulate

FAULTS = ("killed", "frozen", "garbled", "disk full")
TRIGGERS = "change,regime,unstable,state,break"
MAX_LAG = 0.25
# The longest full disk outlasts the 128 MB that may wait in memory.
LONG_HOURS = 2.0


def prepare(folder: Path) -> np.ndarray:
    """Save ten minutes with two states and a burst of growth, and a model of those states."""
    angles = np.array([0.2, 0.3, 0.48, 0.7])
    calm, other = simulate.rotation(0.9, angles), simulate.rotation(0.8, 2 * angles)
    growing = simulate.rotation([1.01, 0.9, 0.9, 0.9], angles)
    parts = [calm, other, calm, growing, calm], [100_000, 100_000, 50_000, 300, 49_707]
    cycle = simulate.switching_var(*parts).samples.astype("float32")
    np.save(folder / "cycle.npy", cycle)
    offline.fit_states(cycle[80_000:120_000], rate=RATE, n_states=2).save(folder / "states.npz")
    return cycle


def schedule(hours: float, seed: int) -> list[tuple[float, str, float]]:
    """Return each fault's hour, kind and hours: two an hour, and one long full disk in a day."""
    random, count = np.random.default_rng(seed), max(4, round(2 * hours))
    starts = np.sort(random.uniform(0.05, 0.95, count)) * hours
    kinds = random.permutation(np.resize(FAULTS, count))
    faults = [
        (at, str(kind), random.uniform(0.002, 0.03)) for at, kind in zip(starts, kinds, strict=True)
    ]
    return sorted(faults + [(0.45 * hours, "disk full", LONG_HOURS)] * (hours >= 5 * LONG_HOURS))


def failures(cycle: np.ndarray, hours: float, seed: int) -> list[list]:
    """Let one electrode fail for 5 to 40 s in the first steady part of each cycle but the first."""
    random, found = np.random.default_rng(seed), []
    for repeat in range(1, int(3600 * RATE * hours / len(cycle))):
        start = repeat * len(cycle) + int(random.integers(20_000, 40_000))
        stop, channel = start + int(random.integers(5 * RATE, 40 * RATE)), int(random.integers(8))
        found.append([start, stop, channel, [*SPOILS][repeat % len(SPOILS)]])
    return found


class Day:
    """The run, its device and a subscriber."""

    def __init__(self, folder: Path, speed: float) -> None:
        self.folder, self.speed = folder, speed
        self.triggers: list[tuple[float, dict]] = []
        self.statuses: list[dict] = []
        self.failures = json.loads((folder / "plan.json").read_text())["failures"]
        self.memory: list[float] = []
        self.said: list[str] = []
        self.source, sink = free_endpoint(), free_endpoint()
        words = [
            *("run", f"zmq:{self.source}", "-o", "day.db", "--test", "analytic", "--regimes"),
            *("--baseline", "60", "--growth-rate", "0", "--states", "states.npz"),
            *("--emit", f"zmq:{sink}?kinds={TRIGGERS},status"),
        ]
        self.run = psutil.Popen(
            [sys.executable, "-m", "streamlls", *words],
            cwd=folder,
            stderr=subprocess.PIPE,
            text=True,
        )
        threading.Thread(target=self.said.extend, args=(self.run.stderr,), daemon=True).start()
        threading.Thread(target=self._subscribe, args=(sink,), daemon=True).start()
        self.device = self._device()
        while not (folder / "sent").exists():
            if self.run.poll() is not None:
                self.device.kill()
                raise RuntimeError("".join(self.said))
            time.sleep(0.05)
        self.began, self._full = float((folder / "began").read_text()), 0

    def live(self, hours: float, faults: list[tuple[float, str, float]]) -> None:
        """Let the day pass. Faults may overlap."""
        steps = [(at, kind, True) for at, kind, _ in faults]
        steps += [(at + length, kind, False) for at, kind, length in faults]
        steps += [(at, "look", True) for at in np.linspace(0, hours, 1000)]
        try:
            for at, kind, begins in sorted(steps):
                time.sleep(max(0.0, self.began + 3600 * at / self.speed - time.monotonic()))
                self._do(kind, begins)
            self.device.wait(60)
        finally:
            self.device.kill()
            self.run.terminate()
            self.run.wait()

    def _do(self, kind: str, begins: bool) -> None:
        if kind == "look":
            self.memory.append(self.run.memory_info().rss / 2**20)
        elif kind == "disk full":
            self._full += 1 if begins else -1
            room = 0 if self._full else psutil.RLIM_INFINITY
            self.run.rlimit(psutil.RLIMIT_FSIZE, (room, psutil.RLIM_INFINITY))
        elif kind == "frozen":
            self.device.send_signal(signal.SIGSTOP if begins else signal.SIGCONT)
        elif kind == "killed":
            self.device.kill()
            self.device.wait()
            if not begins:
                self.device = self._device()
        elif begins:
            self.device.send_signal(signal.SIGUSR1)

    def _device(self) -> subprocess.Popen[bytes]:
        signal.signal(signal.SIGUSR1, signal.SIG_IGN)  # It inherits this until it is ready.
        words = ["-m", "benchmarks._faulty_device", str(self.folder), self.source]
        return subprocess.Popen([sys.executable, *words])

    def _subscribe(self, endpoint: str) -> None:
        socket = zmq.Context().socket(zmq.SUB)
        socket.subscribe("")
        socket.connect(endpoint)
        while True:
            event = json.loads(socket.recv_multipart()[1])
            if event["kind"] == "status":
                self.statuses.append(event)
            else:
                self.triggers.append((time.monotonic(), event))


def fates(day: Day, cycle: np.ndarray) -> Counter[str]:
    """Count what became of the samples that were sent."""
    firsts = np.fromfile(day.folder / "sent", np.int64)
    sent = np.zeros(firsts.max() + BLOCK, bool)
    sent.reshape(-1, BLOCK)[firsts // BLOCK] = True
    (recording,), found, at = read_log(day.folder / "day.db"), Counter(sent=int(sent.sum())), 0
    for chunk in recording.chunks():
        if chunk.gap:
            found[f"in a gap ({chunk.cause})"] += int(sent[at : at + chunk.gap].sum())
        at, count = at + (chunk.gap or 0), len(chunk.samples)
        true = samples(cycle, at, count, day.failures)
        same = (chunk.samples.view("u4") == true.view("u4")).all(axis=1) & sent[at : at + count]
        found["logged unchanged"] += int(same.sum())
        at += count
    found["unaccounted for"] = 2 * found["sent"] - found.total()
    return found


def electrodes(day: Day) -> bool:
    """Print what the failing electrodes did, and return whether each that was sent was named."""
    sent = np.fromfile(day.folder / "sent", np.int64)
    fired = np.array([e["detected_index"] for _, e in day.triggers if e["kind"] != "break"])

    def said(state: str, at: int, channel: int) -> bool:
        own = (one for one in day.statuses if one["state"] == state)
        return any(
            0 <= e["index"] - at <= 2 * RATE and f"ch{channel} " in e["message"] for e in own
        )

    def firings(*edges: int) -> int:
        return sum(int(np.sum((fired >= at) & (fired < at + 3 * RATE))) for at in edges)

    rows = {kind: np.zeros(5, int) for kind in SPOILS}
    for start, stop, channel, kind in day.failures:
        edges = np.arange(0, 2 * RATE + BLOCK, BLOCK) + np.array([[start], [stop]]) // BLOCK * BLOCK
        if np.isin(edges, sent).all():  # Or else the sender was dead just then.
            named, back = said("bad channel", start, channel), said("channel back", stop, channel)
            rows[kind] += 1, named, back, firings(start, stop), firings(start - 5000, start - 9000)
    header = "failures", "named in 2 s", "taken back in 2 s", "alarms and states", "by chance"
    title = (
        "Electrodes (firings within 3 s of a failure's start or end, and of two times before it)"
    )
    table(title, ["", *header], [[kind, *row] for kind, row in rows.items()])
    return all(row[0] == row[1] for row in rows.values())


def report(day: Day, cycle: np.ndarray) -> bool:
    """Print the results, and return whether the promises were kept."""
    found = fates(day, cycle)
    table("Samples", list(found), [[f"{count:,}" for count in found.values()]])
    (recording,) = read_log(day.folder / "day.db")
    # Age counts from when the last sample of the deciding one's block was taken.
    ends = np.array([event["detected_index"] // BLOCK + 1 for _, event in day.triggers]) * BLOCK
    ages = np.array([came for came, _ in day.triggers]) - day.began - ends / RATE / day.speed
    late = int((ages > MAX_LAG + 0.02).sum())
    stale = sum(event.stale for event in recording.events if event.kind in TRIGGERS.split(","))
    kinds = Counter(event["kind"] for _, event in day.triggers)
    table(
        f"Triggers at the subscriber (late: over {MAX_LAG} s, and 20 ms for the way there)",
        [*kinds, "median age (ms)", "oldest (ms)", "late", "logged as stale"],
        [[*kinds.values(), f"{1e3 * np.median(ages):.1f}", f"{1e3 * ages.max():.0f}", late, stale]],
    )
    said = Counter(event.state for event in recording.events if event.kind == "status")
    said.update(f"gap: {event.cause}" for event in recording.events if event.kind == "gap")
    table("Statuses and gaps in the log", list(said), [said.values()])
    fifths = np.array_split(day.memory, 5)
    table(
        "Resident memory in each fifth, in MB",
        ["", *"12345"],
        [[of.__name__, *(f"{of(part):.0f}" for part in fifths)] for of in (np.median, np.max)],
    )
    return (
        electrodes(day)
        and not late
        and not found["unaccounted for"]
        and kinds.keys() == {*TRIGGERS.split(",")}
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=24.0, help="of signal")
    parser.add_argument("--speed", type=float, default=30.0, help="times real time")
    parser.add_argument("--seed", type=int, default=0, help="of the faults")
    arguments = parser.parse_args()
    if sys.platform != "linux":
        print("\nSkipped: it needs Linux.")
        return
    faults = schedule(arguments.hours, arguments.seed)
    counts = Counter(kind for _, kind, _ in faults)
    table(f"Faults in {arguments.hours:g} hours", list(counts), [counts.values()])
    with tempfile.TemporaryDirectory() as name:
        cycle = prepare(folder := Path(name))
        plan = {"speed": arguments.speed, "samples": round(3600 * RATE * arguments.hours)}
        failing = {"failures": failures(cycle, arguments.hours, arguments.seed)}
        (folder / "plan.json").write_text(json.dumps(plan | failing))
        day = Day(folder, arguments.speed)
        day.live(arguments.hours, faults)
        print(f"\nThe run ended with status {day.run.returncode}: {day.said[-1]}")
        sys.exit(not report(day, cycle))


if __name__ == "__main__":
    main()
