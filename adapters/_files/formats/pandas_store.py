"""The frames that pandas stores in HDF5, as DeepLabCut's are.

pandas and PyTables unpickle a file's attributes as they open it, which can run any code. Here
h5py reads them as bytes, and only lists, tuples, text and numbers are picked out of those.
"""

import pickletools
import re
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import h5py
import numpy as np

from streamlls._base.errors import InputError
from streamlls.adapters._files import pose
from streamlls.adapters._files.arrays.datasets import as_array, texts
from streamlls.adapters._files.options import Options
from streamlls.adapters._files.series import Candidate, block_rows
from streamlls.adapters._files.stored import Array, as_text, in_memory
from streamlls.adapters._files.tables import records
from streamlls.adapters._files.tables.load import table_candidates
from streamlls.adapters._files.tables.table import Columns, Findings, Table

_LITERALS = re.compile(r"(SHORT_)?(BIN)?(UNICODE|STRING|INT|FLOAT)\d?|LONG\d?|NONE")
_Label = tuple[str, ...]


class _Column(NamedTuple):
    """Where a column is kept. ``dtype`` is what its values stand for, such as dates."""

    array: Array
    field: str | None
    position: int
    dtype: np.dtype[Any]


def is_frame(node: Any) -> bool:
    """Whether pandas wrote a frame to this group."""
    return as_text(node.attrs.get("pandas_type", "")) in ("frame", "frame_table")


def candidates(group: h5py.Group, name: str, options: Options) -> list[Candidate]:
    """Return a stored frame as a table."""
    index, order, kept = _table_format(group) if "table" in group else _fixed_format(group)
    labels = [label for label in order if label in kept]
    names, animals = pose.deeplabcut_columns(labels) or (["_".join(c) for c in labels], None)
    columns = [*index.values(), *(kept[label] for label in labels)]
    table = Table(
        names=[*index, *names],
        left_out=dict.fromkeys(range(len(index)), "the index"),
        kinds=[records.kind_of(column.dtype) for column in columns],
        read=partial(_read, columns),
        animals=None if animals is None else [""] * len(index) + animals,
    )
    if pickled := ["_".join(label) for label in order if label not in kept]:
        table.notes.append(f"Left out {', '.join(pickled)}, stored as Python objects.")
    return table_candidates(table, options, name)


def _table_format(
    group: h5py.Group,
) -> tuple[dict[str, _Column], list[_Label], dict[_Label, _Column]]:
    table = group["table"]
    array = as_array(table)
    kept = {}
    for field in _plain_data(group.attrs["values_cols"]):
        dtype = _meaning(table.attrs.get(f"{field}_dtype"), table.dtype[field].base)
        for position, label in enumerate(_plain_data(table.attrs[f"{field}_kind"])):
            kept[_label(label)] = _Column(array, field, position, dtype)
    index = _Column(
        array, "index", 0, _meaning(table.attrs.get("index_kind"), table.dtype["index"])
    )
    [(_, order)] = _plain_data(group.attrs["non_index_axes"])
    listing = [value for _, value, _ in pickletools.genops(bytes(group.attrs.get("info", b".")))]
    after = listing[listing.index("index_name") + 1 :] if "index_name" in listing else []
    name = next((value for value in after[:2] if isinstance(value, str)), "")
    return {_index_name(name, index): index}, [_label(label) for label in order], kept


def _fixed_format(
    group: h5py.Group,
) -> tuple[dict[str, _Column], list[_Label], dict[_Label, _Column]]:
    kept = {}
    for block in range(int(group.attrs["nblocks"])):
        values = group[f"block{block}_values"]
        if values.ndim == 2 and not values.dtype.hasobject:
            array, dtype = as_array(values), _meaning(values.attrs.get("value_type"), values.dtype)
            for position, label in enumerate(_axis(group, f"block{block}_items")):
                kept[label] = _Column(array, None, position, dtype)
    index: dict[str, _Column] = {}
    levels = range(int(group.attrs.get("axis1_nlevels", 0)))
    for key in ["axis1"] if "axis1" in group else [f"axis1_level{level}" for level in levels]:
        if not (rows := group[key]).dtype.hasobject:
            codes = group.get(key.replace("level", "label")) if levels else None
            array = as_array(rows) if codes is None else in_memory(rows[()][codes[()]])
            column = _Column(array, None, 0, _meaning(rows.attrs.get("kind"), rows.dtype))
            name = _index_name(as_text(rows.attrs.get("name", "")), column)
            index[name + "_" * sum(other.startswith(name) for other in index)] = column
    return index, _axis(group, "axis0"), kept


def _index_name(stated: str, column: _Column) -> str:
    """Return the index's name, or a default if it has none. ``N.`` is None, as a pickle."""
    return stated if stated not in ("", "N.") else "index" if column.dtype.kind in "iuS" else "time"


def _axis(group: h5py.Group, name: str) -> list[_Label]:
    if name in group:
        if group[name].dtype.hasobject:
            raise InputError("its column names are pickled, and never loaded. Save it as CSV")
        return [(label,) for label in texts(group[name])]
    levels = [
        np.array(texts(group[f"{name}_level{level}"]))[group[f"{name}_label{level}"][()]].tolist()
        for level in range(int(group.attrs[f"{name}_nlevels"]))
    ]
    return list(zip(*levels, strict=True))


def _label(label: object) -> _Label:
    return tuple(map(str, label)) if isinstance(label, tuple) else (str(label),)


def _meaning(stated: object, stored: np.dtype[Any]) -> np.dtype[Any]:
    dated = re.match(r"(datetime64|timedelta64)(?:\[(\w+))?", as_text(stated))
    return np.dtype(f"{dated[1]}[{dated[2] or 'ns'}]") if dated else stored


def _plain_data(pickled: bytes) -> Any:
    """Rebuild nested lists and tuples of literals from a pickle's opcodes, without unpickling."""
    stack: list[Any] = []
    marks: list[int] = []
    memo: dict[object, Any] = {}
    for opcode, argument, _ in pickletools.genops(bytes(pickled)):
        name = opcode.name
        if _LITERALS.fullmatch(name):
            stack.append(argument)
        elif name == "MARK":
            marks.append(len(stack))
        elif name in ("LIST", "TUPLE"):
            start = marks.pop()
            stack[start:] = [stack[start:] if name == "LIST" else tuple(stack[start:])]
        elif name == "APPEND":
            item = stack.pop()
            stack[-1].append(item)
        elif name == "PUT":
            memo[argument] = stack[-1]
        elif name == "GET":
            stack.append(memo[argument])
        elif name != "STOP":
            raise InputError(
                "its column names are pickled Python objects, which could run code if they were "
                "loaded. Save the table as CSV"
            )
    return stack[-1]


def _read(stored: list[_Column], columns: list[int], _: Findings) -> Iterator[Columns]:
    arrays = list(dict.fromkeys(stored[column].array for column in columns))
    rows = block_rows(len(stored))
    for pieces in zip(*(array.pieces(0, rows) for array in arrays), strict=True):
        block = {}
        for column in columns:
            array, field, position, dtype = stored[column]
            piece = pieces[arrays.index(array)]
            values = (piece[field] if field else piece).reshape(len(piece), -1)[:, position]
            block[column] = records.as_column(values.astype(dtype, copy=False))
        yield block
