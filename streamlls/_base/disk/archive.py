"""Files of results: NumPy's NPZ, with plain arrays and one JSON header. Nothing is pickled."""

import json
import math
import zipfile
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from lzma import LZMAError
from pathlib import Path
from tokenize import TokenError
from typing import Any, TypeVar

import numpy as np

from streamlls._base.disk.database import is_log
from streamlls._base.disk.safe_write import writing
from streamlls._base.errors import InputError

T = TypeVar("T")

# A flipped bit can name a compression, a version or a password that `zipfile` does not have.
ZIP_DAMAGE = OSError, EOFError, ValueError, RuntimeError, zipfile.BadZipFile, zlib.error, LZMAError
_DAMAGE = *ZIP_DAMAGE, KeyError, TypeError, MemoryError, SyntaxError, TokenError


@dataclass(frozen=True)
class Archive:
    """One kind of file: what its header calls it, what messages do, and the flag that saves one.

    Every format from 1 to ``version`` is read.
    """

    format: str
    version: int
    noun: str
    flag: str
    most_bytes: float = math.inf

    def write(
        self, path: Path, header: Mapping[str, Any], arrays: Mapping[str, Any], overwrite: bool
    ) -> None:
        """Write the file, whole or not at all. The header may state an earlier ``version``."""
        text = json.dumps({"format": self.format, "version": self.version, **header})
        with writing(path, overwrite) as draft, open(draft, "wb") as file:
            np.savez(file, header=np.frombuffer(text.encode(), np.uint8), **arrays)

    def read(self, path: Path, build: Callable[[dict[str, Any], Any], T]) -> T:
        """Return ``build(header, arrays)``, which raises ValueError if they are unsound."""
        remedy, header = f"'streamlls analyze {self.flag}' makes one", dict[str, Any]()
        known = range(1, self.version + 1)
        if not path.is_file():
            raise InputError(f"there is no {self.noun} at {path}; {remedy}")
        if is_log(path):
            raise InputError(f"{path} is a log, not a {self.noun}; {remedy}")
        try:
            with (
                open(path, "rb") as stream,
                np.lib.npyio.NpzFile(stream, allow_pickle=False) as file,
            ):
                if (
                    sum(one.file_size for one in zipfile.ZipFile(stream).infolist())
                    <= self.most_bytes
                ):
                    header = dict(json.loads(file["header"].tobytes()))
                if header["format"] == self.format and header["version"] in known:
                    return build(header, file)
        except PermissionError:
            raise
        except _DAMAGE:
            pass
        if header.get("format") == self.format and header.get("version") not in known:
            raise InputError(
                f"{path} has {self.noun} format {header.get('version')} and this release reads up "
                f"to {self.version}; upgrade streamlls"
            )
        raise InputError(f"{path} is damaged or not a {self.noun}; {remedy}")
