"""The samples in a log, so that a recording can be segmented again or replayed."""

from collections.abc import Sequence
from fnmatch import fnmatchcase

from streamlls._base.errors import InputError
from streamlls._base.words import listed
from streamlls._log.reader import read_log
from streamlls._signal.channels import select_channels
from streamlls._signal.recording import Recording, only_channels


def read(
    path: str, key: str | None, rate: float | None, channels: str | Sequence[str | int] | None
) -> list[Recording]:
    """Return a log's recordings without their results: all, or those that ``key`` matches."""
    logged = [recording for recording in read_log(path) if recording.n_samples]
    chosen = [r for r in logged if key is None or r.name == key or fnmatchcase(r.name, key)]
    if not chosen:
        names = listed([recording.name for recording in logged])
        raise InputError(
            f"nothing matches the key {key!r}. The log holds: {names}"
            if logged
            else "the log holds no samples"
        )
    return [_adjusted(recording, path, rate, channels) for recording in chosen]


def _adjusted(
    logged: Recording, source: str, rate: float | None, channels: str | Sequence[str | int] | None
) -> Recording:
    logged = only_channels(logged, select_channels(logged.channels, channels))
    note = f"Used the given rate, {rate or 0:.7g} Hz, not the {logged.rate:.7g} Hz from the log."
    return Recording(
        name=logged.name,
        rate=rate or logged.rate,
        channels=logged.channels,
        n_samples=logged.n_samples,
        chunks=logged.chunks,
        source=source,
        markers=logged.markers,
        blanks=logged.blanks,
        commands=logged.commands,
        resumed_after=logged.resumed_after,
        units=logged.units,
        notes=(note,) * (rate not in (None, logged.rate)),
    )
