"""Lines split into cells, and cells read as numbers however they are spelled."""

import csv
import math
import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from streamlls._base.arrays import Floats

_MISSING = frozenset(
    ["", "-", "--", "?", ".", "na", "n/a", "n.a.", "nan", "null", "none", "nil", "missing", "<na>"]
) | {"#n/a", "#nv", "#div/0!", "#value!", "#num!", "#ref!", "-nan(ind)", "1.#qnan", "-1.#ind"}
_TRUTH = {"true": 1.0, "false": 0.0}
_DASHES = str.maketrans(dict.fromkeys("\u2212\u2013\u2014", "-") | {"\u2019": "'"})
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(?:(?:[, ']\d{3})+|(?:,\d\d)+,\d{3})(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(?:[. ']\d{3})+(,\d*)?"),
}


def split(line: str, separator: str) -> list[str]:
    """Return a line's cells without quotes or padding. A space stands for any run of blanks."""
    if '"' not in line:
        return line.split() if separator == " " else [c.strip() for c in line.split(separator)]
    if separator == " ":
        line = line.replace("\t", " ").strip()
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        cells = line.split(separator)
    return [cell.strip() for cell in cells]


def tidy(text: str) -> str:
    """Return a name or label with plain spaces, and without the zeros that pad fixed fields."""
    return unicodedata.normalize("NFC", " ".join(text.replace("\0", "").split()))


def number(cell: str, decimal: str) -> float | None:
    """Return a cell's value: NaN if it is marked as missing, and None if it is not a number."""
    if "_" in cell:
        return None
    if decimal == "." or "." not in cell:
        try:
            return float(cell if decimal == "." else cell.replace(",", "."))
        except ValueError:
            pass
    # Spreadsheets keep a number as text by writing '1.5 or ="1.5".
    text = unicodedata.normalize("NFKC", cell).translate(_DASHES).strip("'=\" \u200b\ufeff").lower()
    if text in _MISSING:
        return math.nan
    if text in _TRUTH:
        return _TRUTH[text]
    if text.startswith("(") and text.endswith(")"):
        text = f"-{text[1:-1]}"
    if _GROUPED[decimal].fullmatch(text):
        text = re.sub(rf"[^\d+\-{decimal}]", "", text)
    if ("," if decimal == "." else ".") in text:
        return None
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return None


def numbers(cells: Sequence[str], decimal: str) -> tuple[Floats, int | None]:
    """Return a column's values, NaN where there is none, and the first row that is not a number."""
    joined = "\n".join(cells)
    if "_" not in joined and (decimal == "." or "." not in joined):
        plain = cells if decimal == "." else joined.replace(",", ".").split("\n")
        try:
            return np.fromiter((float(cell or "nan") for cell in plain), float, len(cells)), None
        except ValueError:
            pass
    values = [number(cell, decimal) for cell in cells]
    return np.array(values, dtype=np.float64), values.index(None) if None in values else None


def is_number(cell: str) -> bool:
    """Whether a cell is a number with either decimal mark."""
    return any(c.isdigit() for c in cell[:40]) and any(number(cell, m) is not None for m in ".,")


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, or holds a mark for a missing value such as ``NA``."""
    return cell.lower() in _MISSING
