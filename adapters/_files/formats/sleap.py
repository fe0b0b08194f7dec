"""SLEAP's analysis files, and its projects through sleap-io."""

import json
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from streamlls._base.errors import InputError, require
from streamlls.adapters._files import pose
from streamlls.adapters._files.arrays.datasets import as_array, open_file, texts
from streamlls.adapters._files.options import Options
from streamlls.adapters._files.series import Block, Candidate, Series, block_rows, dimensions
from streamlls.adapters._files.stored import Array, in_memory

_WANTED = ("track", "frame", "node", "xy")
# The possible orders of axes. By default SLEAP transposes its array for MATLAB, giving the first.
_ORDERS = (("track", "xy", "node", "frame"), ("frame", "node", "xy", "track"))

_Stored = tuple[Array, list[str]]


def candidates(file: h5py.File, options: Options) -> list[Candidate]:
    """Return each track as a series of its nodes' coordinates."""
    nodes, tracks = texts(file["node_names"]), file["tracks"]
    points = as_array(tracks), _order(tracks, len(nodes))
    scores = None
    if options.min_likelihood and "point_scores" in file:
        scores = as_array(file["point_scores"]), [axis for axis in points[1] if axis != "xy"]
    names = texts(file["track_names"]) if "track_names" in file else []
    return _tracks(points, scores, nodes, names, options)


def of_project(path: str, options: Options) -> list[Candidate]:
    """Return the tracks of each video in a project. Points that a user placed override others."""
    with open_file(path) as file:
        frames = file["frames"][()]
    labels = require("sleap_io", "sleap").load_slp(path, open_videos=False, lazy=True)
    if len(labels.skeletons) != 1:
        raise InputError("this SLEAP project does not have one skeleton; export an analysis file")
    held = []
    for number, video in enumerate(labels.videos):
        found = labels.numpy(video, return_confidence=True)
        # sleap-io's lazy reader starts at the first frame that has points, so pad back to frame 0.
        own = frames["frame_idx"][frames["video"] == number]
        first = int(own.min()) if len(own) and np.isfinite(found[:1]).any() else 0
        found = np.pad(found, ((first, 0), (0, 0), (0, 0), (0, 0)), constant_values=np.nan)
        names = [track.name for track in labels.tracks]
        if not names and found.shape[1] != 1:
            raise InputError(
                "its animals have no tracks, so they cannot be told apart; run tracking in SLEAP "
                "first"
            )
        points = in_memory(found[..., :2]), ["frame", "track", "node", "xy"]
        scores = (in_memory(found[..., 2]), points[1][:3]) if options.min_likelihood else None
        tracks = _tracks(points, scores, labels.skeleton.node_names, names, options)
        seen = np.isfinite(found[..., 0]).any(axis=(0, 2))
        film = f"video{number}/" * (len(labels.videos) > 1)
        held += [
            replace(c, name=film + c.name) for c, any_ in zip(tracks, seen, strict=True) if any_
        ]
    return held


def _tracks(
    points: _Stored, scores: _Stored | None, nodes: list[str], names: list[str], options: Options
) -> list[Candidate]:
    sizes = dict(zip(points[1], points[0].shape, strict=True))
    if len(set(names)) != sizes["track"]:
        names = [f"track_{track}" for track in range(sizes["track"])]
    columns = [f"{node}_{axis}" for node in nodes for axis in "xyz"[: sizes["xy"]]]
    return [
        Candidate(
            name=name,
            summary=dimensions((sizes["frame"], len(columns))),
            load=partial(_load, points, scores, track, columns, options),
            family="tracks",
        )
        for track, name in enumerate(names)
    ]


def _order(tracks: h5py.Dataset, nodes: int) -> list[str]:
    stated = [json.loads(tracks.attrs["dims"])] if "dims" in tracks.attrs else []
    for order in (*stated, *_ORDERS):
        sizes = dict(zip(order, tracks.shape, strict=False))
        if tracks.ndim == 4 and sizes.get("node") == nodes and sizes.get("xy") in (2, 3):
            return list(order)
    raise InputError(
        f"its tracks have shape {dimensions(tracks.shape)}, which does not fit its {nodes} nodes. "
        "Export it from SLEAP again"
    )


def _load(
    points: _Stored, scores: _Stored | None, track: int, columns: list[str], options: Options
) -> Series:
    least = pose.cut_off(options, deeplabcut=False)
    series = Series(
        columns=columns,
        n_samples=points[0].shape[points[1].index("frame")],
        blocks=partial(_blocks, points, scores, least, track),
    )
    seen = np.zeros(len(columns), dtype=bool)
    lost = pose.LostPoints("that is missing" + f" or scored under {least:g}" * bool(scores))
    for samples, _ in series.blocks(list(range(len(columns)))):
        seen |= np.isfinite(samples).any(axis=0)
        lost.add(len(samples), dict(enumerate(np.isnan(samples).T)))
    if seen.any():
        series.left_out = dict.fromkeys(np.flatnonzero(~seen).tolist(), "never found")
    series.notes_on = lost.notes
    if least and not scores:
        series.notes.append("Ignored --min-likelihood: the file has no scores.")
    return series


def _frames(stored: _Stored, track: int, rows: int) -> Iterator[NDArray[Any]]:
    array, order = stored
    for piece in array.pieces(order.index("frame"), rows):
        yield piece.transpose([order.index(axis) for axis in _WANTED if axis in order])[track]


def _blocks(
    points: _Stored, scores: _Stored | None, least: float, track: int, columns: list[int]
) -> Iterator[Block]:
    rows = block_rows(points[0].size // points[0].shape[points[1].index("frame")])
    scored = _frames(scores, track, rows) if scores else None
    for frames in _frames(points, track, rows):
        if scored:
            frames = np.where(next(scored)[:, :, None] < least, np.nan, frames)
        yield frames.reshape(len(frames), -1)[:, columns], None
