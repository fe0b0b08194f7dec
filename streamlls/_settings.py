"""The options of a pipeline, under the names they have in Python, as flags and in TOML."""

import difflib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

from streamlls._errors import InputError
from streamlls._events import plain

SEGMENTER = "segmenter"
PREPROCESSING = "preprocessing"
CHANGE = "change alarm (on if any of these is given)"
INSTABILITY = "instability trigger (on if any of these is given)"
LIVE = "live streams"


def _option(group: str, default: Any, value: str, text: str) -> Any:
    """Declare an option; ``value`` is its placeholder in the help, and says how to parse it."""
    return field(default=default, metadata={"group": group, "value": value, "help": text})


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Each value is checked by the part that uses it. None leaves that part's own default."""

    test: str = _option(SEGMENTER, "monte-carlo", "NAME", "monte-carlo (the paper's) or analytic")
    alpha: float = _option(SEGMENTER, 0.025, "X", "upper-tail probability of one test")
    min_window: int | None = _option(
        SEGMENTER, None, "N", "shortest window in samples (default: from the channel count)"
    )
    n_surrogates: int = _option(SEGMENTER, 5000, "N", "surrogates in a Monte Carlo test")
    early_stop: bool = _option(SEGMENTER, True, "", "stop drawing once the decision is settled")
    order: int = _option(SEGMENTER, 1, "N", "past samples that predict the next")
    regularize: bool = _option(
        SEGMENTER, False, "", "use each window's own principal components, for many channels"
    )
    max_condition: float = _option(SEGMENTER, 1e5, "X", "condition number that limits them")
    seed: int = _option(SEGMENTER, 0, "N", "seed of the surrogates")

    artefact_limit: float | None = _option(
        PREPROCESSING, None, "X", "a sample this far from a channel's recent median becomes a gap"
    )
    decimate: int = _option(PREPROCESSING, 1, "N", "keep one sample in N, after anti-aliasing")
    notch: Sequence[float] | float | None = _option(
        PREPROCESSING, None, "HZ,...", "frequencies to remove, such as 50,100"
    )
    bandpass: Sequence[float] | None = _option(
        PREPROCESSING, None, "LOW,HIGH", "band to keep, in Hz; 0 or inf leaves a side open"
    )
    pca: float | None = _option(
        PREPROCESSING, None, "K", "keep K principal components, or a share of variance below 1"
    )
    pca_lead_in: float | None = _option(
        PREPROCESSING,
        None,
        "S",
        "seconds to learn them from (default: 10, or 10 samples a channel)",
    )
    pca_from: Any = _option(PREPROCESSING, None, "LOG", "use the components of an earlier log")

    false_alarms_per_hour: float | None = _option(CHANGE, None, "X", "the budget (default: 1)")
    baseline: Any = _option(
        CHANGE, None, "S|FILE", "take the threshold from the first S seconds, or from a recording"
    )
    ignore_spikes: bool | None = _option(CHANGE, None, "", "a lone wild sample fires nothing")

    growth_rate: float | None = _option(
        INSTABILITY, None, "X", "fire when a mode grows faster, per second (default: 0)"
    )
    confidence: float | None = _option(
        INSTABILITY, None, "X", "one-sided confidence that it does (default: 0.999)"
    )
    release_confidence: float | None = _option(
        INSTABILITY, None, "X", "switch off below this confidence (default: 0.5)"
    )
    refractory: float | None = _option(
        INSTABILITY, None, "S", "least seconds from one 'unstable' to the next (default: 0)"
    )
    frequency_band: Sequence[float] | None = _option(
        INSTABILITY, None, "LOW,HIGH", "consider only modes in this band, in Hz"
    )

    max_lag: float = _option(
        LIVE, 0.25, "S", "seconds after which an event is stale and withheld from trigger sinks"
    )

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "Settings":
        """Build settings, naming any option that does not exist."""
        names = [item.name for item in fields(cls)]
        for name in options:
            if name not in names:
                near = difflib.get_close_matches(name, names, 1)
                hint = f"did you mean {near[0]!r}?" if near else f"there are {', '.join(names)}"
                raise InputError(f"unknown option {name!r}; {hint}")
        return cls(**options)

    def given(self, group: str) -> dict[str, Any]:
        """Return a group's options, without those that are None."""
        names = [item.name for item in fields(self) if item.metadata["group"] == group]
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}

    def uses(self, group: str) -> bool:
        """Whether an alarm is on: whether any of its options is given, and not merely as false."""
        return any(value is not False for value in self.given(group).values())

    def to_dict(self) -> dict[str, Any]:
        """Return all options as strict JSON can hold them; a recording appears as its source."""
        values = {item.name: getattr(self, item.name) for item in fields(self)}
        if self.pca_from is not None:
            values["pca_from"] = str(self.pca_from)
        if hasattr(self.baseline, "chunks"):
            values["baseline"] = f"{self.baseline.source} ({self.baseline.name})"
        return {name: plain(value) for name, value in values.items()}
