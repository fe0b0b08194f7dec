"""Calcium traces from suite2p and CaImAn: one row per region, with rejected ones set aside."""

import math
import pickletools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from streamlls._signal.layouts import CHANNELS_FIRST
from streamlls.adapters._files.arrays.find import array_candidates
from streamlls.adapters._files.options import Options
from streamlls.adapters._files.series import Candidate, Series
from streamlls.adapters._files.stored import Array

# The names of each program's arrays of traces, each with a note for the user. The first name is the
# one that is read by default.
SUITE2P = {
    "F": "These are suite2p's raw traces, with no neuropil subtracted.",
    **dict.fromkeys(("Fneu", "spks", "F_chan2", "Fneu_chan2"), ""),
}
_CAIMAN = {
    "estimates/F_dff": "",
    "estimates/C": "These traces are CaImAn's own fit, and so are smoother than the raw traces.",
    **dict.fromkeys(("estimates/S", "estimates/YrA"), ""),
}


def with_cells(arrays: Sequence[Array], options: Options) -> list[Candidate]:
    """List a file's arrays as candidates, ranking suite2p's or CaImAn's traces above the rest."""
    named, held = {array.name: array for array in arrays}, array_candidates(arrays, options)
    if _is_matrix(named.get("F")) and "iscell" in named:
        kinds, rate, accepted = SUITE2P, "ops.fs", of_iscell(named["iscell"].whole())
    elif _is_matrix(named.get("estimates/C")):
        kinds, rate, accepted = _CAIMAN, "params/data/fr", _of_caiman(named)
    else:
        return held
    stated = _numbers(named.get(rate))
    how = accepted, (float(stated[0]) if len(stated) else None, rate), options
    there = [name for name in kinds if _is_matrix(named.get(name))]
    own = {name: traces(named[name], kinds[name], *how) for name in there}
    own[there[0]] = replace(own[there[0]], rank=2)
    return [own.get(one.name, replace(one, rank=0)) for one in held]


def traces(
    array: Array, note: str, accepted: Any, rate: tuple[float | None, str], options: Options
) -> Candidate:
    """Return the candidate for an array of traces, shape (regions, frames).

    ``accepted`` flags the regions that are cells. ``rate`` is (Hz, where the rate was found).
    """
    [found] = array_candidates([array], replace(options, layout=options.layout or CHANNELS_FIRST))
    return replace(found, rank=1, load=partial(_load, found, note, accepted, rate))


def of_iscell(table: Any) -> Any:
    """Return which regions suite2p's ``iscell`` accepts. Its second column is a probability."""
    return np.reshape(table, (len(table), -1))[:, 0] > 0


def suite2p_rate(folder: Path) -> tuple[float | None, str]:
    """Return (``fs``, where it was found) from suite2p's pickled settings, or (None, "").

    Unpickling could run code, so the value is picked out of the pickle's opcodes instead.
    """
    for path in filter(Path.is_file, (folder / "ops.npy", folder / "settings.npy")):
        with open(path, "rb") as file:
            file.readline()  # NumPy's header.
            steps = (
                (opcode.name, value)
                for opcode, value, _ in pickletools.genops(file)
                if "PUT" not in opcode.name and opcode.name not in ("MEMOIZE", "FRAME")
            )
            try:
                rate = next(_number(steps) for _, value in steps if value == "fs")
            except (ValueError, StopIteration, RuntimeError):
                continue
        if 0 < rate < math.inf:
            return float(rate), f"fs in {path.name}"
    return None, ""


def _number(steps: Iterator[tuple[str, Any]]) -> float:
    """Return the number that a pickle's next opcodes would build, or NaN."""
    name, value = next(steps)
    if name.startswith(("BININT", "BINFLOAT")):
        return float(value)
    # A NumPy scalar is pickled as raw bytes, and its dtype may refer to an earlier part of the
    # pickle. Try both float and int, and accept the one that is a plausible rate.
    for name, value in islice(steps, 30):
        if name == "SHORT_BINBYTES" and len(value) in (4, 8):
            kinds = (np.frombuffer(value, f"<{kind}{len(value)}")[0] for kind in "fi")
            return next((float(one) for one in kinds if 1e-3 < one < 1e5), math.nan)
    return math.nan


def _load(found: Candidate, note: str, accepted: Any, rate: tuple[float | None, str]) -> Series:
    assert found.load
    series = found.load()
    count = len(series.columns)
    series.columns, series.judged = [f"roi{at}" for at in range(count)], True
    series.rate, series.rate_origin = rate
    series.notes = [*series.notes, *[note] * bool(note)]
    if accepted is not None and len(accepted) == count:
        series.aside = dict.fromkeys(np.flatnonzero(~accepted).tolist(), "rejected")
    else:
        series.notes.append("Nothing says which of these regions are cells, so all are read.")
    return series


def _of_caiman(named: dict[str, Array]) -> Any:
    """Return a mask of the components that CaImAn accepted, or None if it is unknown.

    The user's manual choice overrides the automatic one. If the rejected components have been
    deleted from the file, the stored indices do not fit the traces, and the result is None.
    """
    count = named["estimates/C"].shape[0]
    good, bad, chosen, refused = (
        _numbers(named.get(f"estimates/{name}")).astype(int)
        for name in ("idx_components", "idx_components_bad", "accepted_list", "rejected_list")
    )
    if not len(good := chosen if len(chosen) else good) or max([*good, *bad]) >= count:
        return None
    return np.isin(np.arange(count), good) & ~np.isin(np.arange(count), refused)


def _is_matrix(array: Array | None) -> bool:
    return array is not None and array.is_real and len(array.shape) == 2 and array.size > 1


def _numbers(array: Array | None) -> Any:
    """Return an array's values, flattened; empty if it is absent or text, as CaImAn's None is."""
    return array.whole().ravel() if array and array.is_real and array.size else np.empty(0)
