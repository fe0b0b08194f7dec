"""Loads pylsl, and keeps its search for streams on this machine when asked."""

import configparser
import os
import re
import tempfile
import threading
from collections.abc import Callable
from functools import partial
from pathlib import Path
from types import ModuleType, SimpleNamespace
from typing import Any

from streamlls._base.errors import InputError
from streamlls._base.system import machine_name
from streamlls.adapters._live.address import Address

# The address options that select streams. Each is also the name of a method of pylsl.StreamInfo.
PROPERTIES = ("name", "type", "source_id")
SEARCHED = (*PROPERTIES, "hostname")
# The element of a stream's description in which a replay describes itself.
REPLAY = "streamlls_replay"

_LOCAL = {
    "ports": {"IPv6": "disable"},
    "multicast": {
        "ResolveScope": "machine",
        "MachineAddresses": "{127.0.0.1}",
        "ListenAddress": "127.0.0.1",
        "Interfaces": "{127.0.0.1}",
    },
    # Without a known peer, older releases find only one of several outlets on a machine.
    "lab": {"KnownPeers": "{127.0.0.1}"},
    "tuning": {"MulticastMinRTT": "0.05", "UnicastMinRTT": "0.2"},
}
# Programs that differ in these settings cannot see each other, so the user's own values are kept.
_KEPT = {"lab": ("SessionID",), "ports": ("MulticastPort", "BasePort", "PortRange")}
_QUEUED_BYTES = 256 << 20
_confined = threading.Event()


def load() -> ModuleType:
    """Import pylsl, or say what is missing."""
    named = os.environ.get("LSLAPICFG")
    if named and not os.path.isfile(named):  # liblsl would go on to search the whole network.
        raise InputError(f"LSLAPICFG names {named}, which is not a file; correct or unset it")
    try:
        import pylsl
    except (ImportError, RuntimeError, OSError) as error:
        raise InputError(
            f"LSL is not available: {str(error).strip().splitlines()[0]}\n"
            "Install liblsl and set PYLSL_LIB to its path; the mne-lsl package contains a copy"
        ) from None
    return pylsl


def keep_lsl_local() -> None:
    """Make LSL search for streams on this machine only, and not on the network.

    This is the Python form of ``--lsl-local``. Call it before anything else in the process uses
    LSL, because LSL reads its configuration only once. It raises ``InputError`` if the setting
    could not be applied. The session ID and the ports in your own ``lsl_api.cfg`` are kept.

    This is not access control: another machine that knows an outlet's port can still connect.
    """
    if _confined.is_set():
        return
    pylsl = load()
    sections = {name: dict(values) for name, values in _LOCAL.items()}
    for section, key, value in _own_settings():
        sections[section][key] = value
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        # liblsl cannot report its settings. It creates this log file only if it has accepted ours,
        # so the file serves as proof.
        proof = Path(folder, "liblsl.log")
        sections["log"] = {"level": "-1", "file": str(proof)}
        text = "".join(
            f"[{name}]\n" + "".join(f"{key} = {value}\n" for key, value in values.items())
            for name, values in sections.items()
        )
        try:
            pylsl.set_config_content(text)
        except NotImplementedError:
            raise InputError("keeping LSL on this machine needs liblsl 1.17.7 or later") from None
        pylsl.StreamInfo("check", source_id="check")  # Loads the settings, and sends nothing.
        if not proof.is_file() or "ERR|" in proof.read_text(errors="replace"):
            raise InputError(
                "LSL could not be kept on this machine, because it had read its configuration "
                "already; call keep_lsl_local() before any other use of LSL"
            )
    _confined.set()


def _own_settings() -> list[tuple[str, str, str]]:
    places = ("lsl_api.cfg", "~/lsl_api/lsl_api.cfg", "/etc/lsl_api/lsl_api.cfg")
    paths = [os.environ.get("LSLAPICFG", ""), *map(os.path.expanduser, places)]
    path = next(filter(os.path.isfile, paths), None)
    parser = configparser.ConfigParser(interpolation=None, strict=False)
    try:
        parser.read(path or [], encoding="utf-8")
    except (configparser.Error, UnicodeError) as error:
        raise InputError(f"cannot read {path}: {str(error).splitlines()[0]}") from None
    return [
        (section, key, value)
        for section, keys in _KEPT.items()
        for key in keys
        if re.fullmatch(
            r".+" if section == "lab" else r"[0-9]{1,5}",
            value := parser.get(section, key, fallback=""),
        )
    ]


def properties(address: Address) -> dict[str, str]:
    """Return the name, type, source id and host that an address gives."""
    given = {key: address.options[key] for key in SEARCHED if key in address.options}
    if address.target and "name" in given:
        raise InputError(f"{address.text!r} gives two names; keep one")
    return given | ({"name": address.target} if address.target else {})


def new_info(
    address: Address, kind: str, channels: int, rate: float, form: str, rig: int = 1
) -> Any:
    """Return the ``pylsl.StreamInfo`` for an outlet.

    ``rig`` numbers the outlets of the same name that are open on this machine, from 1.

    An LSL receiver that loses its stream reconnects to any stream with the same source id. The
    default id is therefore the same after a restart, but different for every rig.
    """
    given = properties(address)
    if not (name := given.get("name")):
        raise InputError(f"{address.text!r} needs a name for the stream; write lsl:NAME")
    own = f"streamlls {kind} {name} on {machine_name()}" + f" #{rig}" * (rig > 1)
    source_id = given.get("source_id") or own
    return load().StreamInfo(name, given.get("type", kind), channels, rate, form, source_id)


def search() -> list[Any]:
    """Return every stream that answers. LSL's own queries stop at the first."""
    return list(load().resolve_streams(search_seconds()))


def search_seconds() -> float:
    """Return the seconds to allow for a search. By default, LSL asks known peers after 0.5 s."""
    return 0.5 if _confined.is_set() else 1.0


def open_inlet(found: Any, length: int) -> Any:
    """Return an inlet that gives arrays."""
    pylsl = load()
    if found.channel_format() == pylsl.cf_int64:  # On Windows, pylsl pulls these only as floats.
        found = SimpleNamespace(
            obj=found.obj,
            channel_count=found.channel_count,
            channel_format=lambda: pylsl.cf_double64,
        )
    # LSL's own recovery would silently join a sender that came back with another rate.
    return pylsl.StreamInlet(found, length, recover=False, as_numpy=True)


def goes_on(reader: threading.Thread) -> bool:
    """Whether the main thread, or a ``reader`` that is not a daemon, is still running.

    Background threads stop when it is not, so that an unclosed source cannot keep the process
    alive.
    """
    return threading.main_thread().is_alive() or (reader.is_alive() and not reader.daemon)


def text_of(read: Callable[[], object]) -> str:
    """Read a stream's property as text. If it is not UTF-8, decode it as Latin-1."""
    try:
        return str(read())
    except UnicodeDecodeError as error:
        return error.object.decode("latin-1")


def described(info: Any, field: str) -> tuple[str, ...]:
    """Return a field, such as ``label``, of each channel in a stream's description.

    If the description lists the wrong number of channels, every value is "".
    """
    count = info.channel_count()
    found: list[str] = []
    channel = info.desc().child("channels").child("channel")
    while not channel.empty() and len(found) <= count:
        found.append(text_of(partial(channel.child_value, field)))
        channel = channel.next_sibling("channel")
    return tuple(found) if len(found) == count else ("",) * count


def buffer_length(rate: float, channels: int) -> int:
    """Return the size of a queue in LSL's unit: seconds, or hundreds of irregular samples."""
    samples = min(500_000, _QUEUED_BYTES // (8 * channels + 64))
    return max(1, int(min(2e9, samples / (rate or 100))))
