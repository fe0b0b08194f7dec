"""What a state model holds, and its file: NumPy's NPZ, with plain arrays and one JSON header."""

import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from streamlls._base.arrays import MAX_CHANNELS
from streamlls._base.disk.archive import ZIP_DAMAGE, Archive
from streamlls._base.errors import number, whole_number
from streamlls._base.pickling import picklable
from streamlls._model.bands import KINDS, SHORTEST_SCALE, Bands
from streamlls._model.cohort import Cohort, Footing
from streamlls._model.episodes import DEPTH, Classifier, Episodes
from streamlls._model.lesson import Lesson
from streamlls._model.pose.chain import Movements
from streamlls._model.pose.movement import MEASURES
from streamlls._model.pose.points import Skeleton
from streamlls._model.switching import MAX_PARTS, Switching, factorised

# Any change here needs a new version, a reader for the old one, and a file in tests/released.
# Format 2 adds what is learnt from labels, 3 a cohort, and 4 the movement of a pose. A model is
# written in the lowest format that can hold it.
VERSION = 4
_FILE = Archive("streamlls states", VERSION, "state model", "--save-states", 256 << 20)
_ARRAYS = ("origin", "whiten", "colour", "grams", "prior", "moves", "owners", "weights", "usual")
# The arrays of `Episodes`, each stored with this in front of its name.
_EPISODES = "episodes_"
# The prefix for the arrays of a `Cohort`.
_COHORT = "cohort_"
# The prefix for the arrays of `Movements`.
_MOVEMENTS = "movements_"
_OF_MOVEMENTS = ("slopes", "offsets", "owners", "timescale", "dwell")


@picklable
@dataclass(frozen=True, kw_only=True, eq=False)
class Contents:
    """A state model's data.

    Attributes:
        parts: The switching linear model. It finds the states, unless ``episodes`` or ``movements``
            is set.
        numbers, names: The states' numbers and names, by position.
        preprocessing: The filters, ``units`` and ``basis`` of principal components that the
            training samples went through, if they came from a log.
        episodes: A classifier of band powers. ``parts`` then only describes the states' dynamics.
        lesson: The record of learning from labels, if there were any.
        cohort: Set if subjects were normalised. ``parts`` then holds each subject's own copy of the
            states, for raw samples.
        movements: A model of a pose's movement. ``parts`` then describes the measures of movement.
        body_axis: With ``movements``, the front and back among the points that ``channels`` name.
            If it is None, the samples are the measures of movement themselves.
    """

    parts: Switching
    rate: float
    numbers: tuple[int, ...]
    names: tuple[str, ...]
    channels: tuple[str, ...] | None
    preprocessing: dict[str, Any] | None = None
    episodes: Episodes | None = None
    lesson: Lesson | None = None
    cohort: Cohort | None = None
    movements: Movements | None = None
    body_axis: str | None = None

    @property
    def kind(self) -> str:
        """The method that finds the states, in words."""
        if self.movements:
            return "hidden Markov model of the body's movement"
        return "classifier of band powers" if self.episodes else "switching linear model"


def write_states(path: Path, contents: Contents, overwrite: bool) -> None:
    """Write the file atomically."""
    apart = "parts", "episodes", "lesson", "cohort", "movements", "body_axis"
    header = {name: value for name, value in vars(contents).items() if name not in apart}
    header |= {"lesson": vars(contents.lesson), "version": 2} if contents.lesson else {"version": 1}
    arrays = {name: getattr(contents.parts, name) for name in _ARRAYS}
    if episodes := contents.episodes:
        own = vars(episodes.bands) | vars(episodes.classifier)
        own |= {"thresholds": episodes.thresholds, "owners": episodes.owners}
        arrays |= {_EPISODES + name: array for name, array in own.items()}
    if cohort := contents.cohort:
        own = {name: getattr(cohort.common, name) for name in _ARRAYS} | vars(cohort.typical)
        arrays |= {_COHORT + name: array for name, array in own.items()}
        header["version"] = 3
    if movements := contents.movements:
        own = {name: value for name, value in vars(movements).items() if name in _OF_MOVEMENTS}
        arrays |= {_MOVEMENTS + name: array for name, array in own.items()}
        header |= {"body_axis": contents.body_axis, "version": 4}
    _FILE.write(path, header, arrays, overwrite)


def holds_states(path: Path) -> bool:
    """Whether the file has the entries of a state model."""
    try:
        with zipfile.ZipFile(path) as file:
            return "owners.npy" in file.namelist()
    except ZIP_DAMAGE:
        return False


def read_states(path: Path) -> Contents:
    """Read the file and check it, since kernels trust the shapes that they are given."""
    return _FILE.read(path, _contents)


def _contents(header: dict[str, Any], file: Any) -> Contents:
    numbers = tuple(whole_number("number", one, 0) for one in header["numbers"])
    names, channels = tuple(map(str, header["names"])), header["channels"]
    parts, preprocessing = _switching(file, "", len(names)), header["preprocessing"]
    d, rate = len(parts.origin), number("rate", header["rate"], 0)
    if axis := header["body_axis"] if header["version"] == 4 else None:
        Skeleton.of(list(map(str, channels)), axis)
    sound = (
        len(set(numbers)) == len(numbers) == len(set(names)) == len(names)
        and (d == len(MEASURES) if axis else channels is None or len(channels) == d)
        and isinstance(preprocessing, dict | None)
    )
    if not sound:
        raise ValueError("contents")
    return Contents(
        parts=parts,
        rate=rate,
        numbers=numbers,
        names=names,
        channels=None if channels is None else tuple(map(str, channels)),
        preprocessing=preprocessing,
        episodes=_episodes(file, d, len(names)) if f"{_EPISODES}owners" in file else None,
        lesson=Lesson.from_dict(header["lesson"], d) if "lesson" in header else None,
        cohort=_cohort(file, d, len(names)) if header["version"] == 3 else None,
        movements=_movements(file, len(names), rate) if axis else None,
        body_axis=axis,
    )


def _movements(file: Any, states: int, rate: float) -> Movements:
    kinds = dict.fromkeys(_OF_MOVEMENTS, np.float64) | {"owners": np.int64}
    arrays = {
        name: file[_MOVEMENTS + name].astype(to, "C", casting="safe") for name, to in kinds.items()
    }
    count = arrays["owners"].size
    shapes = [(2 * len(MEASURES), count), (count,), (count,), (), ()]
    sound = (
        [array.shape for array in arrays.values()] == shapes
        and all(np.isfinite(array).all() for array in arrays.values())
        and count <= MAX_PARTS
        and set(arrays["owners"].tolist()) == set(range(states))
    )
    if not sound:
        raise ValueError("movements")
    seconds: Any = {
        name: number(name, float(arrays[name]), 1e-6, 1e9) for name in _OF_MOVEMENTS[3:]
    }
    return Movements(**arrays | seconds, rate=rate)


def _switching(file: Any, prefix: str, states: int) -> Switching:
    kinds = dict.fromkeys(_ARRAYS, np.float64) | {"owners": np.int64}
    arrays = {
        name: file[prefix + name].astype(to, "C", casting="safe") for name, to in kinds.items()
    }
    (width, d), (count, side, _) = arrays["whiten"].shape, arrays["grams"].shape
    shapes = (d,), (width, d), (d, width), (count, side, side), (side, side), (count, count)
    moves, weights = arrays["moves"], arrays["weights"]
    sound = (
        [array.shape for array in arrays.values()] == [*shapes, (count,), (2,), (3,)]
        and all(np.isfinite(array).all() for array in arrays.values())
        and 0 < width <= d <= MAX_CHANNELS
        and 0 < count <= MAX_PARTS
        and side > 2 * width
        and (side - 1) % width == 0
        and moves.min() > 0
        and np.allclose(moves.sum(axis=1), 1)
        and 0 <= weights[1] <= weights[0] <= 1
        and weights[0] > 1e-12
        and set(arrays["owners"].tolist()) == set(range(states))
    )
    if not sound:
        raise ValueError("contents")
    with np.errstate(all="ignore"):  # Cholesky's error is a ValueError.
        factors = factorised(arrays["grams"], arrays["prior"], width)[0]
    if not np.isfinite(factors).all():
        raise ValueError("grams")
    pairs: dict[str, Any] = {name: tuple(arrays[name].tolist()) for name in ("weights", "usual")}
    return Switching(**arrays | pairs)


def _cohort(file: Any, channels: int, states: int) -> Cohort:
    common = _switching(file, _COHORT, states)
    arrays = [file[_COHORT + name].astype(float, casting="safe") for name in ("centre", "unmixing")]
    shapes = [array.shape for array in (common.origin, *arrays)]
    finite = all(np.isfinite(array).all() for array in arrays)
    if not finite or shapes != [(channels,), (channels,), (channels, channels)]:
        raise ValueError("cohort")
    return Cohort(common, Footing(*arrays))


def _episodes(file: Any, channels: int, states: int) -> Episodes:
    def array(name: str, *shape: int, kind: type = np.float64) -> Any:
        found = file[_EPISODES + name].astype(kind, "C", casting="safe")
        if found.shape != shape or not np.isfinite(found).all():
            raise ValueError(name)
        return found

    kinds, trees, _ = file[f"{_EPISODES}splits"].shape
    bands = Bands(float(array("scale")), array("edges", file[f"{_EPISODES}edges"].size))
    features, nodes = (1 + channels) * KINDS * bands.count, 2**DEPTH - 1
    classifier = Classifier(
        weights=array("weights", kinds, features),
        offsets=array("offsets", kinds),
        splits=array("splits", kinds, trees, nodes, kind=np.int64),
        cuts=array("cuts", kinds, trees, nodes),
        leaves=array("leaves", kinds, trees, nodes + 1),
    )
    owners = array("owners", 1 + kinds, kind=np.int64)
    sound = (
        SHORTEST_SCALE <= bands.scale < 1e8
        and min(kinds, bands.count) > 0
        and (np.diff([0, *bands.edges, 0.5]) > 0).all()
        and ((classifier.splits >= 0) & (classifier.splits < features)).all()
        and set(owners.tolist()) == set(range(states))
    )
    if not sound:
        raise ValueError("episodes")
    thresholds = array("thresholds", kinds)
    return Episodes(bands=bands, classifier=classifier, thresholds=thresholds, owners=owners)
