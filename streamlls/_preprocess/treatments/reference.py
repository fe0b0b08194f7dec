"""Re-references channels: to their average, to some named channels, or in bipolar pairs."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from streamlls._base.arrays import Floats
from streamlls._base.errors import InputError, option
from streamlls._base.words import listed
from streamlls._signal.channels import select_channels

_AVERAGE, _BIPOLAR = "average", "bipolar:"


class Reference:
    """Subtracts a reference from each channel.

    Channels named as the reference are dropped from the output. With bipolar pairs, the output has
    one channel for each pair and no others.

    Args:
        units: The channels' units by name, where they are known.

    Attributes:
        channels: The names of the output channels.
        shared: The positions of the channels that are averaged into the common reference, without
            any that have failed. Empty for bipolar pairs.
    """

    def __init__(self, channels: Sequence[str], units: dict[str, str], wanted: Any) -> None:
        if not isinstance(wanted, str | int | list | tuple):
            raise InputError(f"reference must be 'average', channels or pairs, not {wanted!r}")
        wanted = [wanted] if isinstance(wanted, int) else wanted
        self._pairs, self._named = _pairs(channels, wanted), list[int]()
        if self._pairs:
            self._kept = [first for first, _ in self._pairs]
            self.channels = tuple(f"{channels[a]}-{channels[b]}" for a, b in self._pairs)
        else:
            average = wanted in (_AVERAGE, [_AVERAGE])
            self._named = [*range(len(channels))] if average else select_channels(channels, wanted)
            self._kept = [at for at in range(len(channels)) if average or at not in self._named]
            self.channels = tuple(channels[at] for at in self._kept)
            if len(channels) < 2 or not self._kept:
                raise InputError(
                    f"the reference {wanted!r} leaves no signal; it needs more channels"
                )
        groups = [[*pair] for pair in self._pairs] or [[*range(len(channels))]]
        for group in groups:
            if len(stated := {units.get(channels[at]) for at in group} - {None, ""}) > 1:
                found = listed(sorted(map(str, stated)))
                raise InputError(
                    f"a reference needs channels of one unit, not {found}; choose those with "
                    f"{option('channels')}"
                )
        self.shared = self._named

    def leave_out(self, failed: Collection[int]) -> bool:
        """Drop failed channels from the common reference, and return whether it lacks any.

        If every reference channel has failed, all of them are kept.
        """
        self.shared = [at for at in self._named if at not in failed] or self._named
        return self.shared != self._named

    def __call__(self, samples: Floats) -> Floats:
        """Return the samples, shape (n, channels), re-referenced. NaN marks missing."""
        kept = np.take(samples, self._kept, axis=1)
        if self._pairs:
            return kept - np.take(samples, [second for _, second in self._pairs], axis=1)
        # Use `cumsum`, not `mean`, whose rounding depends on the array's shape and so on chunking.
        return kept - np.cumsum(samples[:, self.shared], axis=1)[:, -1:] / len(self.shared)


def _pairs(channels: Sequence[str], wanted: str | Sequence[Any]) -> list[tuple[int, int]]:
    """Parse bipolar pairs such as ``Fp1-F7,F7-T3`` into positions; [] if these are not pairs.

    After the prefix ``bipolar:``, indices may be used in place of names.
    """
    if wanted in channels:
        return []
    items = [
        str(item).strip() for item in (wanted.split(",") if isinstance(wanted, str) else wanted)
    ]
    places = {name: at for at, name in enumerate(channels)}
    if declared := bool(items) and items[0].startswith(_BIPOLAR):
        items[0] = items[0].removeprefix(_BIPOLAR)
        places = {str(at): at for at in range(len(channels))} | places
    pairs = []
    for item in items:
        halves = ((item[:at], item[at + 1 :]) for at, sign in enumerate(item) if sign == "-")
        found = [(places[a], places[b]) for a, b in halves if a != b and {a, b} <= places.keys()]
        pairs.append(found if declared or item not in places else [])
    if not declared and not any(pairs):
        return []
    for item, found in zip(items, pairs, strict=True):
        if len(found) != 1:
            raise InputError(
                f"in a bipolar reference, {item!r} must be two channels joined by -, in one way "
                f"only. The channels are {listed(channels)}"
            )
    return list(dict.fromkeys(found[0] for found in pairs))
