"""Tells a file's format from its first bytes, since names are often wrong."""

import os
import stat
from pathlib import Path

from streamlls._base.errors import InputError

_HDF5 = b"\x89HDF\r\n\x1a\n"
_SIGNATURES = {
    b"\x93NUMPY": "npy",
    b"PK": "npy",
    _HDF5: "hdf5",
    b"MATLAB 5.0": "matlab",
    b"MATLAB 7.3": "matlab",
    b"XDF:": "xdf",
    b"SQLite format 3": "log",
    b"\xffBIOSEMI": "edf",
}
# For formats without a signature, and so that a damaged file is blamed on its own format.
_SUFFIXES = {
    ".mat": "matlab",
    ".edf": "edf",
    ".bdf": "edf",
    ".vhdr": "mne_raw",
    ".fif": "mne_raw",
    ".fif.gz": "mne_raw",
    ".xdfz": "xdf",
    ".xdf.gz": "xdf",
}
_SIGNED = (".npy", ".npz", ".h5", ".hdf5", ".nwb", ".xdf")
_REFUSED = {
    b"\xd0\xcf\x11\xe0": "this is an Excel or other Office file. Save it as CSV",
    **dict.fromkeys(
        (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"),
        "this is a pickle, which could run code if it were loaded. Save it as NPY, HDF5 or CSV",
    ),
}


def identify(path: str) -> tuple[str, str]:
    """Return the name of the module of `formats` that reads a file, and the path to give it."""
    status = os.stat(path)
    if stat.S_ISDIR(status.st_mode):
        raise InputError("this is a folder. Name the files in it")
    if not stat.S_ISREG(status.st_mode):
        raise InputError(
            "this is a pipe or a device, which cannot be read twice. Save it to a file"
        )
    if not status.st_size:
        raise InputError("the file is empty. Copy or record it again")
    suffix = Path(path).suffix.lower()
    if suffix in (".eeg", ".vmrk"):
        header = Path(path).with_suffix(".vhdr")
        if not header.is_file():
            raise InputError(
                f"BrainVision data is read through its header, but {header.name} is missing"
            )
        return "mne_raw", str(header)
    with open(path, "rb") as file:
        start = file.read(4096 + len(_HDF5))
    for signature, module in _SIGNATURES.items():
        if start.startswith(signature) and (signature != b"PK" or start[2:3] < b"\x09"):
            return module, path
    # An HDF5 file may begin with a block of its user's own.
    if any(start.startswith(_HDF5, offset) for offset in (512, 1024, 2048, 4096)):
        return "hdf5", path
    for signature, advice in _REFUSED.items():
        if start.startswith(signature):
            raise InputError(advice)
    for ending, module in _SUFFIXES.items():
        if path.lower().endswith(ending):
            return module, path
    if suffix in (".json", ".jsonl", ".xml", ".html", ".yaml", ".yml", ".toml"):
        raise InputError(f"{suffix[1:].upper()} is not read. Export the samples as CSV or NPY")
    if suffix in _SIGNED:
        raise InputError(
            f"it does not begin as a {suffix} file does. It is damaged or misnamed; "
            "copy it again, or rename it if it is text"
        )
    return "delimited", path
