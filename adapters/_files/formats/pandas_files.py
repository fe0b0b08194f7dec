"""Parquet files and spreadsheets, through pandas."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from streamlls._base.errors import InputError, require
from streamlls._signal.layouts import CHANNELS_FIRST
from streamlls.adapters._files.errors import check_size
from streamlls.adapters._files.formats import delimited, pandas_frames
from streamlls.adapters._files.options import Options
from streamlls.adapters._files.series import Candidate, block_rows
from streamlls.adapters._files.tables.load import table_candidates
from streamlls.adapters._files.tables.table import Columns, Findings

MAX_SHEET_BYTES = 1 << 28


def candidates(path: str, options: Options) -> list[Candidate]:
    """Return a Parquet file's table, or that of each sheet."""
    if _is_parquet(path):
        return _parquet(path, options)
    found, held = _sheets(path), list[Candidate]()
    for name, text in found.items():
        try:
            held += delimited.candidates(text, as_written(options), name * (len(found) > 1))
        except InputError as error:
            if len(found) == 1:
                raise
            held.append(Candidate(name=name, summary=str(error).partition(";")[0]))
    return held


def _sheets(path: str) -> dict[str, bytes]:
    """Return each sheet as tab-separated text, so the CSV reader finds its header and footer."""
    require("openpyxl", "formats")
    check_size(path, MAX_SHEET_BYTES, "Export it as CSV, which is read in pieces")
    with open(path, "rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # openpyxl warns about cell styles, which do not matter.
        frames = pd.read_excel(
            file, None, header=None, dtype=object, na_filter=False, engine="openpyxl"
        )
    return {
        str(name): frame.to_csv(sep="\t", header=False, index=False).encode()
        for name, frame in frames.items()
        if frame.size
    }


def as_text(path: str) -> bytes:
    """Return a small Parquet table, or a workbook's one sheet, as text."""
    if _is_parquet(path):
        require("pyarrow", "formats")
        return str(pd.read_parquet(path).to_csv(sep="\t", index=False)).encode()
    if len(found := _sheets(path)) != 1:
        raise InputError(f"it has {len(found)} sheets; save the one with the labels on its own")
    return next(iter(found.values()))


def as_written(options: Options) -> Options:
    """Return the options for reading the text that `as_text` and `_sheets` make."""
    return replace(options, encoding="utf-8", separator="\t")


def _is_parquet(path: str) -> bool:
    with open(path, "rb") as file:
        return file.read(4) == b"PAR1"


def _parquet(path: str, options: Options) -> list[Candidate]:
    first = next(_frames(path), None)
    if first is None or options.layout == CHANNELS_FIRST:
        return pandas_frames.candidates(pd.read_parquet(path), options)
    table = pandas_frames.as_table(first, first.attrs, options)
    return table_candidates(replace(table, read=partial(_read, path, options)), options)


def _frames(path: str) -> Iterator[Any]:
    with require("pyarrow.parquet", "formats").ParquetFile(path) as file:
        # pandas stores a RangeIndex as just its start and step, so it would restart in each batch.
        stated = (file.schema_arrow.pandas_metadata or {}).get("index_columns", ())
        even, row = next((one for one in stated if isinstance(one, dict)), None), 0
        if even and (even["name"], even["start"], even["step"]) == (None, 0, 1):
            even = None
        for batch in file.iter_batches(block_rows(len(file.schema))):
            frame, rows = batch.to_pandas(), pd.RangeIndex(row, row := row + len(batch))
            if even:
                frame.index = (even["start"] + even["step"] * rows).rename(even["name"] or "index")
            yield (
                frame.reset_index(drop=True)
                if not even and isinstance(frame.index, pd.RangeIndex)
                else frame
            )


def _read(path: str, options: Options, columns: list[int], findings: Findings) -> Iterator[Columns]:
    for frame in _frames(path):
        yield from pandas_frames.as_table(frame, {}, options).read(columns, findings)
