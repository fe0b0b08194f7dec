"""`read_recordings`, the entry point for every file format."""

import importlib
import os
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from streamlls._base.errors import InputError, flag
from streamlls._base.words import listed
from streamlls._signal.recording import Recording
from streamlls.adapters._files.assemble import assemble
from streamlls.adapters._files.choose import choose, side_by_side
from streamlls.adapters._files.errors import reading
from streamlls.adapters._files.identify import identify
from streamlls.adapters._files.join import joined
from streamlls.adapters._files.meaning import interpret
from streamlls.adapters._files.options import Options
from streamlls.adapters._files.series import Candidate, Series
from streamlls.adapters._files.stored import in_memory


def read_recordings(
    path: str | os.PathLike[str] | Any,
    key: str | None = None,
    rate: float | None = None,
    channels: str | Sequence[str | int] | None = None,
    *,
    layout: str | None = None,
    min_likelihood: float | None = None,
    time_column: str | int | None = None,
    time_unit: str | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    join: bool | None = None,
    lenient: bool | None = None,
) -> list[Recording]:
    """Return the recordings in a file, or in an array or similar object.

    Samples are read only when they are first used. Each recording's ``notes`` say what was chosen,
    left out or assumed in reading it.

    Args:
        path: A file, a recording's folder or a log. Or a pandas frame, an MNE ``Raw``, an xarray
            ``DataArray`` or movement's ``Dataset``, a pynapple ``TsdFrame``, or an array.
        key: The name of the series to read, if the file holds several. A glob gives one recording
            for each match, with numbers in the names sorted by value.
        rate: The sampling rate in Hz. It is required if the file states none, and overrides the
            file's otherwise. For spike times, it is the number of bins a second.
        channels: The channels to read: names, indices from 0, ranges such as ``0-9``, or globs. A
            leading ``!`` excludes.
        layout: The order of an array's or table's axes: ``samples-by-channels`` or
            ``channels-by-samples``. By default, time is the longer axis. Put ``recordings-by-`` in
            front for a 3-D array that holds one recording in each slice.
        min_likelihood: Tracked points with a lower likelihood become NaN. The default for
            DeepLabCut files is 0.6.
        time_column: The name or index of a table's column of timestamps, or ``none`` to use none.
        time_unit: The timestamps' unit: ``s``, ``ms``, ``us``, ``ns``, ``min``, ``h`` or ``d``.
        date_order: ``day-first`` or ``month-first``, for dates such as 01/02/2024.
        encoding: A text file's encoding.
        separator: What separates a text file's columns: one character, ``tab`` or ``space``.
        decimal: A text file's decimal mark, ``.`` or ``,``.
        join: Join the series that ``key`` matches as the channels of one recording.
        lenient: Treat unreadable cells and lines of a text table as missing samples, instead of
            raising an error.

    Raises:
        InputError: The file cannot be read, or another argument is needed to say how to read it.

    >>> import numpy as np
    >>> samples = np.random.default_rng(0).standard_normal((500, 3))
    >>> [recording] = read_recordings(samples, rate=250.0, channels="1-2")
    >>> recording.channels, recording.samples.shape
    (('ch1', 'ch2'), (500, 2))
    """
    options = Options(
        rate=rate,
        all_channels=channels is None,
        layout=layout,
        min_likelihood=min_likelihood,
        time_column=time_column,
        time_unit=time_unit,
        date_order=date_order,
        encoding=encoding,
        separator=separator,
        decimal=decimal,
        lenient=flag("lenient", lenient or False),
    )
    if not isinstance(key, str | None):
        raise InputError(f"key must be text, such as '*/tseries', not {key!r}")
    is_file = isinstance(path, str | bytes | os.PathLike)
    source = os.fsdecode(path) if is_file else _origin(path)
    with reading(source):
        if is_file:
            # The file is opened again for each reading, perhaps from another working directory.
            module, found = identify(os.path.abspath(os.path.expanduser(source)), key)
            if module == "log":
                return _reader(module).read(source, key, options.rate, channels)
            held = _reader(module).candidates(found, options)
        else:
            held = _in_object(path, options)
        chosen, notes = choose(held, key)
        loaded = [(one.name, _loaded(one.load, options)) for one in chosen if one.load]
        automatic = join is None and key is None and side_by_side(chosen)
        if len(chosen) > 1 and (automatic or flag("join", join or False)):
            names = listed([candidate.name for candidate in chosen], 3)
            notes.append(f"Joined {names} as channels; --no-join makes a recording of each.")
            loaded = [("", joined(dict(loaded)))]
        return [
            assemble(
                series,
                name=name or Path(source).stem,
                source=source,
                rate=options.rate,
                channels=channels,
                notes=notes,
            )
            for name, series in loaded
        ]


def _origin(given: Any) -> str:
    """Return the file that a ``Raw`` came from, or else the name of the object's type."""
    files = getattr(given, "filenames", ()) if type(given).__module__.startswith("mne.") else ()
    return os.fspath(files[0]) if files and files[0] else type(given).__name__


def _loaded(load: Callable[[], Series], options: Options) -> Series:
    interpret(series := load(), options)
    return series


def _in_object(given: Any, options: Options) -> list[Candidate]:
    # Look in `sys.modules` to avoid slow imports: if a package has not been imported, `given`
    # cannot be one of its objects.
    pandas, mne, xarray = map(sys.modules.get, ("pandas", "mne", "xarray"))
    if pandas and isinstance(given, pandas.DataFrame | pandas.Series):
        return _reader("pandas_frames").candidates(given, options)
    if mne and isinstance(given, mne.io.BaseRaw):
        return _reader("eeg.mne_raw").of_object(given, options)
    if xarray and isinstance(given, xarray.DataArray | xarray.Dataset):
        return _reader("labelled").of_xarray(given, options)
    if type(given).__module__.startswith("pynapple."):
        return _reader("labelled").of_pynapple(given, options)
    if mne and isinstance(given, mne.BaseEpochs | mne.Evoked):
        raise InputError("pass the Raw, since epochs and averages are not a continuous recording")
    if isinstance(given, np.ma.MaskedArray):
        given = np.ma.filled(given.astype(np.float64), np.nan)
    try:
        values = np.asarray(given)
    except ValueError:
        values = np.asarray(None)
    if values.dtype.hasobject or values.dtype.kind in "SU":
        raise InputError(
            "pass one path, a pandas frame, an MNE Raw, an xarray DataArray, a pynapple TsdFrame "
            "or a regular array of numbers"
        )
    from streamlls.adapters._files.arrays.find import array_candidates

    return array_candidates([in_memory(values)], options)


def _reader(module: str) -> ModuleType:
    return importlib.import_module(f"{__package__}.formats.{module}")
