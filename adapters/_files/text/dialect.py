"""Works out from a text file's first lines how it separates cells and writes numbers."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence

from streamlls._base.errors import InputError, option
from streamlls.adapters._files.options import Options
from streamlls.adapters._files.tables.dates import is_date
from streamlls.adapters._files.text.cells import is_missing, is_number, number, split

_COMMENT = re.compile(r'\s*"?(#(?!N/A|NV|DIV/0|VALUE|NUM|REF)|%|//)')
LONGEST_CELL = 20  # in lines
_SAMPLE_LINES = 40
_SAMPLE_CELLS = 64


def is_comment(line: str) -> bool:
    """Whether a line starts with ``#``, ``%`` or ``//``."""
    return bool(_COMMENT.match(line))


def is_value(cell: str) -> bool:
    """Whether a cell is a number or a time."""
    return is_number(cell) or is_date(cell)


def is_data(cells: Sequence[str]) -> bool:
    """Whether a row has a value in it, or is all missing values."""
    cells = cells[:_SAMPLE_CELLS]
    return any(map(is_value, cells)) or all(map(is_missing, cells))


def joined(first: int, lines: Sequence[str]) -> Iterator[tuple[int, str]]:
    """Yield (line number, line), rejoining lines that a newline inside a quoted cell split."""
    row = 0
    while row < len(lines):
        span = 1
        if lines[row].count('"') % 2 and not is_comment(lines[row]):
            ahead = lines[row + 1 : row + LONGEST_CELL]
            closing = next((n for n, line in enumerate(ahead, 2) if line.count('"') % 2), 1)
            span = closing if re.search(r'(^|[,;|\s])"[^"]*$', lines[row].replace('""', "")) else 1
        yield first + row, " ".join(lines[row : row + span])
        row += span


def find_separator(lines: Sequence[str], options: Options) -> str:
    """Return the separator, a space standing for any run of blanks."""
    if options.separator:
        return options.separator
    if declared := re.fullmatch(r'"?sep=(.)"?', lines[0].strip(" ")):
        return declared[1]
    body = [line for line in lines if re.search(r"\d", line) and not is_comment(line)]
    # The later lines are the likelier to be samples and not titles.
    sample = [line[:4096] for line in body[len(body) // 2 :][-_SAMPLE_LINES:]]
    for separator in "\t;|":
        if _share(sample, separator):
            return separator
    commas, spaces = _share(sample, ","), _share(sample, " ")
    if spaces > commas and not all(is_number(line.strip()) for line in sample):
        return " "
    if commas and (options.decimal == "," or _is_one_column(body, lines)):
        return "," if any('"' in line for line in sample) else ";"
    return " " if spaces > commas and len(split(lines[0], " ")) > 1 else ","


def _share(sample: Sequence[str], separator: str) -> float:
    """Return the share of cells that are values, or 0 unless ``separator`` splits most lines."""
    rows = [split(line, separator)[:_SAMPLE_CELLS] for line in sample]
    if sum(len(row) > 1 for row in rows) <= len(rows) / 2:
        return 0.0
    cells = [cell for row in rows for cell in row if cell]
    return sum(map(is_value, cells)) / max(1, len(cells))


def _is_one_column(body: Sequence[str], lines: Sequence[str]) -> bool:
    """Whether lines such as ``1,5`` are one number each, and not two whole ones."""
    rows = [line.strip() for line in body if not re.search(r"[^\W\d]", line)]
    if not rows or not all(re.fullmatch(r"[+-]?\d+(,\d+)?", row) for row in rows):
        return False
    above = [line for line in lines[:_SAMPLE_LINES] if re.search(r"[^\W\d]", line)]
    if above and not is_comment(above[-1]):
        return "," not in above[-1]
    return any(re.search(r",0\d|^-0,", row) for row in rows)


def find_decimal(columns: Sequence[Sequence[str]], separator: str) -> str:
    """Return the numeric columns' decimal mark, or raise if a cell like 1,234 is ambiguous."""
    votes: Counter[str] = Counter()
    unsure: dict[str, str] = {}
    for column in columns:
        bare = any(re.fullmatch(r"[+-]?\d{1,3}", cell) for cell in column)
        for cell in column:
            if "." not in cell and "," not in cell:
                continue
            readable = [mark for mark in ".," if number(cell, mark) is not None]
            if len(readable) == 1:
                votes[readable[0]] += 1
            elif readable:
                mark = "," if "," in cell else "."
                # A mark is ambiguous if the column also has short numbers without one: thousands
                # are marked only from 1,000 up, whereas decimals are marked throughout.
                if bare or mark not in unsure:
                    unsure[mark] = cell if bare or (mark, separator) == (",", ",") else ""
    if votes:
        return votes.most_common(1)[0][0]
    if doubtful := unsure.get(",") or (separator == ";" and unsure.get(".")):
        raise InputError(
            f"{doubtful!r} could have a decimal mark or a thousands mark. "
            f"Pass {option('decimal', ',')} or {option('decimal', '.')} to say which "
            "is the decimal one"
        )
    return "," if "," in unsure else "."
