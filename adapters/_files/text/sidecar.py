"""The JSON files that describe a BIDS table, such as a ``_physio.tsv.gz``."""

import json
from numbers import Real
from pathlib import Path
from typing import Any

from streamlls._base.errors import InputError
from streamlls.adapters._files.tables.table import Table

# A sidecar applies to the files below it, so search this many folders up, to the data set's root.
_LEVELS = 4


def describe(path: str, table: Table) -> None:
    """Give a table the rate, names and units that its sidecars state, if it has any."""
    stated, sources = _inherited(Path(path))
    rate, names = stated.get("SamplingFrequency"), stated.get("Columns")
    if isinstance(rate, Real):
        table.rate, table.rate_origin = float(rate), sources["SamplingFrequency"]
    if isinstance(names, list) and not any(table.names):
        if len(names) != len(table.names):
            raise InputError(
                f"{sources['Columns']} names {len(names)} columns, but it has {len(table.names)}"
            )
        table.names = list(map(str, names))
    described = [stated.get(name) for name in table.names]
    if any(units := [str(d.get("Units", "")) if isinstance(d, dict) else "" for d in described]):
        table.units = units
    if isinstance(start := stated.get("StartTime"), Real) and start:
        table.notes.append(
            f"Its StartTime is {start:g} s, but times and labels here count from its first sample."
        )


def _inherited(path: Path) -> tuple[dict[str, Any], dict[str, str]]:
    """Return the settings that apply, the nearest winning, and the file that each comes from."""
    *entities, suffix = path.name.partition(".")[0].split("_")
    stated: dict[str, Any] = {}
    sources: dict[str, str] = {}
    if not entities or not all("-" in entity for entity in entities) or not suffix.isalnum():
        return stated, sources
    for folder in reversed(path.parents[:_LEVELS]):
        for file in sorted(folder.glob(f"*{suffix}.json"), key=lambda file: len(file.name)):
            *theirs, ending = file.stem.split("_")
            if ending == suffix and set(theirs) <= set(entities):
                try:
                    own = dict(json.loads(file.read_bytes()))
                except (ValueError, TypeError) as error:
                    raise InputError(
                        f"its sidecar {file.name} is not valid JSON ({error})"
                    ) from None
                stated, sources = stated | own, sources | dict.fromkeys(own, file.name)
    return stated, sources
