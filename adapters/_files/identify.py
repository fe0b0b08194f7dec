"""Identifies the format of a file or folder. First bytes outrank names, which are often wrong."""

import os
import stat
from pathlib import Path

from streamlls._base.disk.database import is_log
from streamlls._base.errors import InputError

_HDF5 = b"\x89HDF\r\n\x1a\n"
_SIGNATURES = {
    b"\x93NUMPY": "npy",
    b"PK\x03\x04": "npy",
    b"PK\x05\x06": "npy",
    _HDF5: "hdf5",
    b"MATLAB 5.0": "matlab",
    b"MATLAB 7.3": "matlab",
    b"XDF:": "xdf",
    b"SQLite format 3": "log",
    b"\xffBIOSEMI": "eeg.edf",
    b"PAR1\x15": "pandas_files",
    b"######## Neuralynx": "ephys.neo_raw",
    b"** CONVERTED FROM": "eeg.mne_raw",  # EyeLink
    b"BOXY.EXE": "eeg.mne_raw",
}
# Suffixes are used for formats that have no signature, and so that a damaged file gets an error
# from its own format's reader.
_SUFFIXES = {
    "matlab": ".mat",
    "eeg.edf": ".edf .bdf",
    "xdf": ".xdfz .xdf.gz",
    "wfdb_record": ".hea",
    "eeg.mne_raw": ".vhdr .ahdr .fif .fif.gz .eeg .gdf .cnt .nxe .sqd .con .cdt .cef .dap .rs3 "
    ".nedf .lay .hdr",
    "ephys.neo_raw": ".oebin .continuous .meta .ncs .nev .ns1 .ns2 .ns3 .ns4 .ns5 .ns6 .rhd "
    ".rhs .smr .abf",
}
# Formats whose files are MAT, HDF5 or ZIP containers. If a key is given, a MAT or HDF5 container is
# read as a general file of that kind instead.
_CONTAINED = {
    ".set": "eeg.mne_raw",
    ".snirf": "eeg.mne_raw",
    ".xlsx": "pandas_files",
    ".xlsm": "pandas_files",
}
# Data files that are opened through a header file beside them, with that header's suffixes.
_COMPANIONS = {
    ".eeg": (".vhdr", ".ahdr"),
    ".vmrk": (".vhdr",),
    ".fdt": (".set",),
    ".bin": (".meta",),
    ".dat": (".vhdr", ".lay", ".dap", ".hea"),
    ".atr": (".hea",),
}
_FOLDERS = "*.ncs", "*.continuous", "info.rh[ds]", "*.meta", "*/*.meta", "*/*/*.meta"
_SIGNED = (".npy", ".npz", ".h5", ".hdf5", ".nwb", ".xdf", ".slp", ".parquet", ".xlsx", ".set")
_REFUSED = {
    b"\xd0\xcf\x11\xe0": "this is an old Excel or other Office file. Save a copy as xlsx or CSV",
    **dict.fromkeys(
        (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"),
        "this is a pickle, which could run code if it were loaded. Save it as NPY, HDF5 or CSV",
    ),
}
_UNREAD = {
    ".c3d": "C3D motion capture",
    ".plx": "Plexon",
    ".pl2": "Plexon",
    ".smrx": "Spike2's 64-bit format",
    ".tdms": "LabVIEW's TDMS",
    ".acq": "AcqKnowledge",
    ".isxd": "Inscopix's own format",
    ".cbin": "Compressed SpikeGLX data",
    **{
        f".{name.lower()}": name for name in ("JSON", "JSONL", "XML", "HTML", "YAML", "YML", "TOML")
    },
}


def identify(path: str, key: str | None = None) -> tuple[str, str]:
    """Return the name of the module of `formats` that reads a file, and the path to give it."""
    status, place = os.stat(path), Path(path)
    if stat.S_ISDIR(status.st_mode):
        return (
            identify(str(traces)) if (traces := _of_suite2p(place)) else (_of_folder(place), path)
        )
    if not stat.S_ISREG(status.st_mode):
        raise InputError(
            "this is a pipe or a device, which cannot be read twice. Save it to a file"
        )
    if not status.st_size:
        raise InputError("the file is empty. Copy or record it again")
    if is_log(path):
        return "log", path
    suffix = place.suffix.lower()
    if header := _companion(place, suffix):
        return identify(str(header), key)
    with open(path, "rb") as file:
        start = file.read(4096 + len(_HDF5))
    found = next((module for sign, module in _SIGNATURES.items() if start.startswith(sign)), None)
    # The HDF5 signature may come after a "user block" of one of these sizes.
    if not found and any(start.startswith(_HDF5, offset) for offset in (512, 1024, 2048, 4096)):
        found = "hdf5"
    if found:
        inside = _CONTAINED.get(suffix) if key is None or found == "npy" else None
        return inside or found, path
    for signature, advice in _REFUSED.items():
        if start.startswith(signature):
            raise InputError(advice)
    return _by_name(place, suffix, start), path


def _by_name(place: Path, suffix: str, start: bytes) -> str:
    for module, endings in _SUFFIXES.items():
        if place.name.lower().endswith(tuple(endings.split())):
            return module
    if suffix in _UNREAD:
        raise InputError(f"{_UNREAD[suffix]} is not read. Export the samples as NWB, CSV or NPY")
    if suffix in _SIGNED:
        raise InputError(
            f"it does not begin as a {suffix} file does. It is damaged or misnamed; "
            "copy it again, or rename it if it is text"
        )
    # Many programs use these suffixes, for text too.
    binary = b"\0" in start and not start.startswith((b"\xff\xfe", b"\xfe\xff"))
    mne = suffix in (".dat", ".bin", ".data", ".raw") and (binary or start.startswith(b"BCI2000"))
    return "eeg.mne_raw" if mne else "delimited"


def _companion(place: Path, suffix: str) -> Path | None:
    """Return the header through which a file of samples is read, if it has one."""
    headers = [place.with_suffix(ending) for ending in _COMPANIONS.get(suffix, ())]
    if suffix == ".dat":
        headers += [folder / "structure.oebin" for folder in place.parents[2:3]]
        headers += [place.with_name("info.rhd"), place.with_name("info.rhs")]
    found = next(filter(Path.is_file, headers), None)
    if found is None and suffix in (".vmrk", ".fdt"):
        maker = "EEGLAB" if suffix == ".fdt" else "BrainVision"
        raise InputError(
            f"{maker} data is read through its header, but {headers[0].name} is missing"
        )
    return found


def _of_suite2p(folder: Path) -> Path | None:
    """Return suite2p's ``F.npy``, given a plane's folder, the suite2p folder or its parent."""
    patterns = [inner + "F.npy" for inner in ("", "combined/", "plane*/")]
    found = (sorted(folder.glob(above + one)) for above in ("", "suite2p/") for one in patterns)
    if len(planes := next(filter(None, found), [])) > 1:
        raise InputError(
            f"suite2p found {len(planes)} planes here; name one, as {planes[0].parent}"
        )
    return planes[0] if planes else None


def _of_folder(folder: Path) -> str:
    if folder.suffix.lower() in (".ds", ".mff", ".mefd") or any(folder.glob("*.wl1")):
        return "eeg.mne_raw"
    patterns = (*_FOLDERS, *("*/" * depth + "structure.oebin" for depth in range(4)))
    if any(any(folder.glob(pattern)) for pattern in patterns):
        return "ephys.neo_raw"
    raise InputError("this folder is not a recording of a known kind. Name the files in it")
