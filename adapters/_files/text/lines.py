"""The lines of a text file, whatever its encoding and line ends."""

import codecs
import gzip
import io
from collections.abc import Iterator
from typing import IO, cast

from streamlls._base.errors import InputError, option

# A file's path, or the contents themselves.
Text = str | bytes

MAX_LINE = 1 << 25
# Check this many bytes for binary data, since a binary format may begin with a long text header (16
# KiB for Neuralynx).
_PROBE = 1 << 16
_BATCH = 1 << 19
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CONTROLS = bytes([*range(9), *range(14, 26), *range(28, 32)])
_STRAY_BYTES = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)
}


def find_encoding(path: Text) -> str | None:
    """Return the encoding that a file's first bytes show, or None if it is UTF-8 or a code page."""
    with _open(path) as file:
        start = b"".join(file.read1(_PROBE) for _ in range(4))[:_PROBE]
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    half = len(start) // 2
    for zeros, others, encoding in ((1, 0, "utf-16-le"), (0, 1, "utf-16-be")):
        if start[zeros::2].count(0) > 0.7 * half > 10 * start[others::2].count(0):
            return encoding
    start = start.rstrip(b"\0")
    if len(start) - len(start.translate(None, _CONTROLS)) > len(start) / 100:
        raise InputError(
            "this is a binary file of no format that is read here; docs/files.md lists those. "
            "Export a copy as one of them, such as NPY, EDF or CSV"
        )
    return None


def batches(path: Text, encoding: str | None, notes: list[str]) -> Iterator[list[str]]:
    """Yield a file's lines in batches, without their line endings.

    The last batch holds only the text after the last newline, which is normally "". Without an
    ``encoding``, bytes that are not UTF-8 are read as Windows-1252, with a note.
    """
    errors = "strict" if encoding else "surrogateescape"
    with (
        _open(path) as raw,
        io.TextIOWrapper(cast(IO[bytes], raw), encoding or "utf-8", errors) as file,
    ):
        rest = ""
        try:
            while text := file.read(_BATCH):
                *lines, rest = (rest + text.replace("\ufeff", "")).split("\n")
                if len(rest) > MAX_LINE:
                    raise InputError(
                        f"a line exceeds the limit of {MAX_LINE:,} characters. "
                        "Export it with one sample a line"
                    )
                if lines:
                    plain = encoding or (text.isascii() and lines[0].isascii())
                    yield lines if plain else [_mended(line, notes) for line in lines]
        except UnicodeError as error:
            raise InputError(
                f"it is not {encoding} text throughout ({getattr(error, 'reason', error)}). "
                f"Pass the right {option('encoding')}, or copy it again if it was cut short"
            ) from None
        if getattr(raw, "cut", False):
            notes.append("The file is cut short: read the lines that are whole.")
            rest = ""
        # A crash leaves zeros at the end of a file, and DOS a control-Z.
        yield [_mended(rest, notes).rstrip("\0\x1a")]


class _Unpacked(gzip.GzipFile):
    """A gzip file that treats truncation as the end of the file, and sets ``cut``."""

    cut = False

    def read1(self, size: int = -1) -> bytes:
        try:
            return b"" if self.cut else super().read1(size)
        except EOFError:
            self.cut = True
            return b""


def _open(path: Text) -> io.BufferedIOBase:
    if isinstance(path, bytes):
        return io.BytesIO(path)
    with open(path, "rb") as file:
        packed = file.read(2) == b"\x1f\x8b"
    return _Unpacked(path) if packed else open(path, "rb")


def _mended(line: str, notes: list[str]) -> str:
    try:
        line.encode()
    except UnicodeEncodeError:
        note = "The text is not UTF-8, so it was read as Windows-1252; --encoding overrides."
        if note not in notes:
            notes.append(note)
        return line.translate(_STRAY_BYTES)
    return line
