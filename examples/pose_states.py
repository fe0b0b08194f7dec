"""Turn an animal's tracked pose into states, and see what a live tracker would have said.

    python examples/pose_states.py [FILE --rate HZ] [-o PICTURE]

FILE comes from DeepLabCut or SLEAP. Without one it simulates a mouse that rests, walks and grooms.
The states are learnt on the first two thirds, so the last third tests the tracker on new data.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from numpy.typing import NDArray
from scipy.signal import lfilter

from streamlls import InputError, Recording, State, StateModel, StateTracker, Status, offline
from streamlls.adapters import read_recordings

BEHAVIOURS = ("rest", "walk", "groom")


def simulated() -> tuple[Recording, NDArray]:
    """Return four minutes of four points at 30 Hz, and each frame's true behaviour."""
    rate, random = 30.0, np.random.default_rng(0)
    bouts = np.cumsum(random.integers(1, 3, 80)) % 3
    truth = np.repeat(bouts, random.integers(90, 300, len(bouts)))[:7200]
    walks, grooms, count = truth == 1, truth == 2, len(truth)

    def rhythm(hertz: float) -> NDArray:
        return np.sin(np.cumsum(2 * np.pi * hertz / rate + random.normal(0, 0.1, count)))

    # Positions are complex numbers, in pixels.
    heading = np.exp(1j * np.cumsum(walks * random.normal(0.03, 0.05, count)))
    centre = 300 + 300j + np.cumsum(lfilter([0.5], [1, -0.5], 3.0 * walks) * heading)
    stride, wipe = 8 * walks * rhythm(3.0), 4 * grooms * rhythm(6.0)
    body = {
        "snout": 40 + 1j * wipe,
        "left_paw": 15 + 12j + stride + wipe,
        "right_paw": 15 - 12j - stride + wipe,
        "tailbase": -40,
    }
    table = {}
    for name, offset in body.items():
        point = centre + heading * offset + random.normal(0, 0.5, (count, 2)) @ [1, 1j]
        table |= {f"{name}_x": point.real, f"{name}_y": point.imag}
    return read_recordings(pd.DataFrame(table), rate=rate)[0], truth


def read(given: argparse.Namespace) -> Recording:
    """Read one animal. Points with a low tracking likelihood are NaN."""
    options = {"channels": given.channels, "min_likelihood": given.min_likelihood}
    animals = read_recordings(given.file, given.key, given.rate, **options)
    if len(animals) > 1:
        names = ", ".join(animal.name for animal in animals)
        raise InputError(f"the file holds {names}; choose one with --key")
    (pose,) = animals
    for note in pose.notes:
        print(note)
    return pose


def track(model: StateModel, samples: NDArray) -> NDArray:
    """Return the state that a live tracker holds at each frame, or -1."""
    tracker, live = StateTracker(model), np.full(len(samples), -1)
    for event in tracker.update(samples):  # On a rig, call this with each frame as it arrives.
        if isinstance(event, State):
            live[event.detected_index :] = event.state
        elif isinstance(event, Status) and event.state == "no state":
            live[event.index :] = -1
    return live


def speed_of(pose: Recording) -> NDArray:
    """Return how fast the coordinates move on average, in the file's units a second."""
    return pose.to_frame().diff().abs().mean(axis=1).to_numpy() * pose.rate


def describe(pose: Recording, labels: NDArray, truth: NDArray | None) -> dict[int, str]:
    """Print a line for each state, and return the names for the legend."""
    starts, speed, names = np.diff(labels[labels >= 0], prepend=-1) != 0, speed_of(pose), {}
    for state in np.unique(labels[labels >= 0]).tolist():
        own, names[state] = labels == state, f"state {state}"
        visits = np.sum(labels[labels >= 0][starts] == state)
        line = f"state {state}: {own.mean():.0%} of the time, visits: {visits}"
        line += f", median speed: {np.nanmedian(speed[own]):.3g}"
        if truth is not None:
            shares = np.bincount(truth[own]) / own.sum()
            names[state] += f" ({BEHAVIOURS[shares.argmax()]})"
            line += f"; {shares.max():.0%} of it is truly {BEHAVIOURS[shares.argmax()]}"
        print(line)
    return names


def plot(pose: Recording, rows: dict[str, NDArray], names: dict[int, str], split: int) -> Figure:
    """Draw the speed above a coloured band for each row of states."""
    figure = Figure(figsize=(10, 4), layout="constrained")
    above, below = figure.subplots(2, sharex=True, height_ratios=[3, 2])
    seconds = np.arange(pose.n_samples + 1) / pose.rate
    above.plot(seconds[:-1], speed := speed_of(pose), color="#22272e", lw=0.5)
    above.set(ylabel="speed of the points", ylim=(0, 1.2 * np.nanpercentile(speed, 99) or 1))
    states = np.array([*rows.values()])
    colors = np.array([to_rgb(offline.plot.state_color(at)) for at in range(-1, states.max() + 1)])
    extent = (0, seconds[-1], len(rows) - 0.5, -0.5)
    below.imshow(colors[states + 1], aspect="auto", interpolation="nearest", extent=extent)
    below.hlines(np.arange(len(rows) - 1) + 0.5, 0, seconds[-1], color="white", lw=4)
    below.set(xlabel="time (s)", yticks=range(len(rows)), yticklabels=[*rows])
    for state, name in (names | {-1: "unknown"}).items():
        below.fill([], [], color=offline.plot.state_color(state), label=name)
    for axis in (above, below):
        axis.axvline(seconds[split], color="black", ls="--", lw=1.2)
        axis.spines[["top", "right"]].set_visible(False)
    below.plot([], [], "k--", lw=1.2, label="learning ends")
    figure.legend(loc="outside lower center", ncols=5, frameon=False)
    return figure


def main() -> None:
    """Read or simulate, fit, track, and draw."""
    parser = argparse.ArgumentParser(description="Turn an animal's tracked pose into states.")
    parser.add_argument("file", nargs="?", type=Path, help="default: a simulated mouse")
    parser.add_argument("-o", "--picture", type=Path, help="default: pose_states.png")
    parser.add_argument("--body-axis", metavar="FRONT,BACK", help="default: by the points' names")
    parser.add_argument("--bout-length", type=float, metavar="S", help="default: the data decide")
    parser.add_argument("--n-states", type=int, help="default: the data decide")
    parser.add_argument("--save", type=Path, metavar="FILE", help="keep the model, for --states")
    parser.add_argument("--channels", help="such as '!tail*'; default: all points")
    parser.add_argument("--min-likelihood", type=float, help="points below it count as missing")
    parser.add_argument("--rate", type=float, help="frames a second, if the file does not say")
    parser.add_argument("--key", help="the animal, if the file holds several")
    given = parser.parse_args()
    picture = given.picture or Path("pose_states.png")
    if picture.exists() and not given.picture:
        parser.error(f"{picture} exists already; name it with -o to replace it, or name another")
    if given.save and given.save.exists():
        parser.error(f"{given.save} exists already; choose another name for --save")
    if not given.file and {given.key, given.rate, given.channels, given.min_likelihood} != {None}:
        parser.error("--channels, --min-likelihood, --rate and --key need a file")
    try:
        pose, truth = (read(given), None) if given.file else simulated()
        split = 2 * pose.n_samples // 3
        table = pd.DataFrame(pose.samples, columns=pose.channels)
        how = {"body_axis": given.body_axis, "bout_length": given.bout_length, "movement": True}
        model = offline.fit_states(table[:split], pose.rate, given.n_states, **how)
        labels, live = model.label(pose), track(model, pose.samples)
        names = describe(pose, labels, truth)
        known = labels[split:] >= 0
        print(f"in the last third, {known.mean():.0%} of frames have a state")
        if known.any():
            print(
                f"the live tracker agrees in {(live == labels)[split:][known].mean():.0%} of those"
            )
        rows = {"with hindsight": labels, "live": live}
        if truth is not None:  # Each behaviour gets the colour of its commonest state.
            usual = [np.bincount(labels[truth == at] + 1).argmax() - 1 for at in np.unique(truth)]
            rows = {"truth": np.array(usual)[truth], **rows}
        figure, title = plot(pose, rows, names, split), given.file and given.file.name
        figure.axes[0].set_title(title or "A simulated mouse", loc="left", fontweight="bold")
        figure.savefig(picture, dpi=110)
        print(f"wrote {picture}")
        if given.save:
            model.save(given.save)
            print(f"wrote {given.save}")
    except (OSError, ValueError) as error:  # InputError is a ValueError.
        parser.exit(2, f"{parser.prog}: {error}\n")


if __name__ == "__main__":
    main()
