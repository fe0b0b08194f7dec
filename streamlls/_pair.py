"""The sufficient statistics of a window and of the next larger one."""

import numpy as np

from streamlls._arrays import Floats
from streamlls._kernels.gram import compare


class Pair:
    """The sufficient statistics of a small window and of a large one with the same start.

    Attributes:
        width: How many channels the small window can test; 0 if none.
        log_ratio: log |S2| / |S1| of the residual scatters, over those channels.
    """

    def __init__(self, channels: int, order: int) -> None:
        side = 1 + (order + 1) * channels
        self.order = order
        self.origin = np.zeros(channels)
        self.matrices = np.zeros((4, side, side))
        self.used = np.zeros(side, np.int64)
        self.samples = np.empty((0, channels))
        self.small = self.large = self.width = 0
        self.log_ratio = 0.0

    def grow(self, samples: Floats, small: int, large: int, fresh: bool) -> None:
        """Cover ``small`` and ``large`` samples; unless ``fresh``, only new rows are summed."""
        self.samples, self.small, self.large = samples, small, large
        self.width, self.log_ratio = compare(
            samples, small, large, fresh, self.origin, self.matrices, self.used
        )

    def channels(self) -> list[int]:
        """Return the positions of the channels that are tested."""
        return (self.used[1 : 1 + self.width] - 1).tolist()
