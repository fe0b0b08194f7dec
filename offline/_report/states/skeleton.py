"""An animal's tracked points as a moving skeleton, in an SVG image that needs no script."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import minimum_spanning_tree

from streamlls._base.arrays import Floats
from streamlls._base.words import printable, shown
from streamlls._model.pose.points import points
from streamlls.offline._logs.entry import Entry
from streamlls.offline._logs.spans import Span
from streamlls.offline._pages.blocks import THIRD, Block, embedded

_FEWEST_POINTS, _MOST_POINTS = 3, 60
_SECONDS, _MOST_FRAMES = 3.0, 90
_WIDTH, _HEIGHT = 360, 220


def skeletons(
    entries: Sequence[Entry], visits: Sequence[tuple[int, Span]], colors: Sequence[str]
) -> list[list[Block]]:
    """Return a picture of the middle of each visit, or nothing if the source is no pose."""
    poses = [_pose(entries[at], span) for at, span in visits]
    found: list[list[Block]] = []
    for (at, _), pose, color in zip(visits, poses, colors, strict=True):
        if pose is None:
            found.append([])
            continue
        start, seconds, frames = pose
        alike = [own[2] for own in poses if own and own[2].shape[1] == frames.shape[1]]
        reading = (
            f"{shown(seconds)} s of {entries[at].title} from {start:.1f} s, at its true speed. "
            "Lines join the nearest points, and the view follows the animal."
        )
        svg = _svg(frames, np.vstack(alike), seconds, color)
        found.append([embedded("Skeleton", printable(reading, 400), svg.encode(), THIRD)])
    return found


def _pose(entry: Entry, span: Span) -> tuple[float, float, Floats] | None:
    """Return the middle of a visit as (start, length, points), or None if there is no pose.

    Start and length are in seconds. The points are centred, with shape (frames, points, 2).
    """
    columns = [own[:2] for own in points(entry.record.channels).values()]
    if not _FEWEST_POINTS <= len(columns) <= _MOST_POINTS:
        return None
    rate, (start, stop) = entry.record.rate, (row * entry.stride for row in span)
    start += max(0, stop - start - round(_SECONDS * rate)) // 2
    stop = min(stop, start + max(1, round(_SECONDS * rate)))
    (samples,) = entry.source_pieces([(start, stop)])
    frames = pd.DataFrame(samples).interpolate(limit_direction="both").to_numpy()[:, columns]
    frames = frames[:: -(-len(frames) // _MOST_FRAMES), np.isfinite(frames).all(axis=(0, 2))]
    if frames.shape[1] < _FEWEST_POINTS:
        return None
    return start / rate, (stop - start) / rate, frames - frames.mean(axis=1, keepdims=True)


def _svg(frames: Floats, every: Floats, seconds: float, color: str) -> str:
    """Animate ``frames``. The bones and scale come from ``every``, the frames of all states."""
    apart = np.median(np.linalg.norm(every[:, :, None] - every[:, None], axis=3), axis=0)
    bones = np.transpose(minimum_spanning_tree(apart + 1e-9).nonzero())
    reach = np.quantile(np.linalg.norm(every, axis=2).max(axis=1), 0.95) or 1.0
    places = (frames * (0.45 * _HEIGHT / reach) + (_WIDTH / 2, _HEIGHT / 2)).round(1)

    def path(pairs: np.ndarray, stroke: str, width: float) -> str:
        shapes = [
            "".join("M{:g} {:g}L{:g} {:g}".format(*frame[pair].ravel()) for pair in pairs)
            for frame in places
        ]
        return (
            f'<path d="{shapes[0]}" stroke="{stroke}" stroke-width="{width}" '
            'stroke-linecap="round">'
            f'<animate attributeName="d" values="{";".join(shapes)}" dur="{seconds:.3f}s" '
            'repeatCount="indefinite"/></path>'
        )

    joints = np.repeat(range(frames.shape[1]), 2).reshape(-1, 2)
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{_WIDTH}" height="{_HEIGHT}" '
        f'viewBox="0 0 {_WIDTH} {_HEIGHT}"><rect width="100%" height="100%" fill="#f6f8fa"/>'
        f"{path(bones, color, 3)}{path(joints, '#22272e', 7)}</svg>"
    )
