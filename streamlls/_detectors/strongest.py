"""Chooses the channels that an event names."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from streamlls._base.arrays import Floats

# The strongest channels are named until there are this many, or they add up to this share.
_MOST_CHANNELS, _SHARE = 8, 0.9


def strongest_channels(sizes: Floats, names: Sequence[str] | None) -> dict[str, Any]:
    """Return an event's ``channels``, ``channel_names`` and ``weights`` fields.

    ``sizes`` is each channel's contribution, on any scale. A channel with 0 is never named.
    """
    shares = sizes / max(np.sum(sizes), 1e-300)
    ranking = np.argsort(-shares, kind="stable")
    count = min(_MOST_CHANNELS, int(np.searchsorted(np.cumsum(shares[ranking]), _SHARE)) + 1)
    chosen = [at for at in ranking[:count].tolist() if shares[at] > 0]
    return {
        "channels": tuple(chosen),
        "channel_names": tuple(str(at) if names is None else names[at] for at in chosen),
        "weights": tuple(shares[chosen].tolist()),
    }
