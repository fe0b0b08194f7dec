"""What a tree holds, and its file: NumPy's NPZ, with plain arrays and one JSON header."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.cluster.hierarchy import is_valid_linkage

from streamlls._base.arrays import Floats, Integers
from streamlls._base.disk.archive import Archive
from streamlls._base.errors import number, whole_number
from streamlls._preprocess.pca import Basis
from streamlls.offline._distance.frame import Deferred, Frame, Windows

# Any change but an optional key in the header needs a new version, a reader for the old one, and
# a tree in tests/released.
VERSION = 1
_FILE = Archive("streamlls tree", VERSION, "tree", "--save-tree")
_POSITIONS = ("members", "leaves", "leaf_of", "degenerate", "outliers")


@dataclass(frozen=True, kw_only=True, eq=False)
class Contents:
    """A tree's data.

    Attributes:
        count: How many segments were passed.
        members: The positions of those that have a label; ``windows`` has one entry for each.
        leaves: Which members are the leaves of ``merges``.
        leaf_of: Each member's own leaf, or its nearest.
        chosen: The number of clusters, if one was chosen.
        channels, components: The channels' names and the ``pca`` basis, if known from logs.
        units: The units of the logs' source channels.
    """

    frame: Frame
    windows: Windows | Deferred
    merges: Floats
    count: int
    members: Integers
    leaves: Integers
    leaf_of: Integers
    degenerate: Integers
    outliers: Integers
    notes: tuple[str, ...]
    chosen: int | None = None
    channels: tuple[str, ...] | None = None
    components: dict[str, Any] | None = None
    units: tuple[str, ...] = ()


def write_tree(path: Path, contents: Contents, overwrite: bool) -> None:
    """Write the file atomically, so that a failure leaves no partial file."""
    frame, windows = contents.frame, contents.windows.whole()
    header = {"rate": frame.rate, "order": frame.order}
    for name in ("count", "notes", "chosen", "channels", "components", "units"):
        header[name] = getattr(contents, name)
    arrays = {name: getattr(contents, name) for name in ("merges", *_POSITIONS)} | vars(windows)
    arrays |= {"origin": frame.origin, "whiten": frame.whiten, "typical": frame.typical}
    if frame.basis is not None:
        arrays["basis"] = frame.basis
    _FILE.write(path, header, arrays, overwrite)


def read_tree(path: Path) -> Contents:
    """Read the file and check it, since kernels trust the shapes that they are given."""
    return _FILE.read(path, _contents)


def _contents(header: dict[str, Any], file: Any) -> Contents:
    def array(name: str, *shape: int | None) -> Any:
        values = file[name].astype(np.int64 if name in _POSITIONS else np.float64, casting="safe")
        sizes = zip(shape, values.shape, strict=True)
        if any(size not in (None, found) for size, found in sizes) or not np.isfinite(values).all():
            raise ValueError(name)
        return values

    order, count = whole_number("order", header["order"], 1), whole_number("n", header["count"], 1)
    origin = array("origin", None)
    basis = array("basis", len(origin), None) if "basis" in file else None
    size = len(origin) if basis is None else basis.shape[1]
    whiten = array("whiten", None, size)
    typical = array("typical", *[(order + 1) * len(whiten)] * 2)
    positions = {name: array(name, None) for name in _POSITIONS}
    members, leaves, side = len(positions["members"]), len(positions["leaves"]), (order + 1) * size
    for name, limit in zip(_POSITIONS, (count, members, leaves, count, count), strict=True):
        if not ((positions[name] >= 0) & (positions[name] < limit)).all():
            raise ValueError(name)
    merges = array("merges", leaves - 1, 4)
    if len(positions["leaf_of"]) != members or not len(whiten) or not _is_tree(merges):
        raise ValueError("merges")
    channels, components = header["channels"], header["components"]
    return Contents(
        frame=Frame(number("rate", header["rate"], 0), order, origin, basis, whiten, typical),
        windows=Windows(
            array("counts", members),
            array("means", members, side),
            array("scatters", members, side, side),
        ),
        merges=merges,
        count=count,
        notes=tuple(map(str, header["notes"])),
        chosen=whole_number("k", header["chosen"], 1, leaves),
        channels=None if channels is None else tuple(map(str, channels)),
        components=None if components is None else Basis.from_dict(components).to_dict(),
        units=tuple(map(str, header.get("units", ()))),
        **positions,
    )


def _is_tree(merges: Floats) -> bool:
    if not len(merges):
        return True
    children = merges[:, :2].astype(np.int64)
    if not np.array_equal(np.sort(children, axis=None), np.arange(2 * len(merges))):
        return False
    sizes = np.concatenate([np.ones(len(merges) + 1), merges[:, 3]])
    return is_valid_linkage(merges) and np.array_equal(sizes[children].sum(axis=1), merges[:, 3])
