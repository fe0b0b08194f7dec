"""`Analysis.labels`: an array of segments' clusters that, when called, gives samples' states."""

from typing import Any

import numpy as np
import pandas as pd

from streamlls._base.arrays import Integers
from streamlls.offline._logs.states import LoggedStates


class Labels(np.ndarray):
    """A callable array of clusters. Slices, arithmetic and pickles of it are plain arrays."""

    _states: LoggedStates

    @classmethod
    def of(cls, clusters: Integers, states: LoggedStates) -> "Labels":
        """Take each segment's cluster, and the states of the same recordings."""
        labels = clusters.view(cls)
        labels._states = states
        return labels

    def __call__(self, states: Any = None) -> Any:
        """Return, for each recording, the state of every source sample, or -1."""
        # pandas calls any callable that it is given as a column, so return the array.
        if isinstance(states, pd.DataFrame | pd.Series):
            return np.asarray(self)
        model = self._states.chosen(states)
        visits, numbers = self._states.visits(model), np.array([*model.numbers, -1])
        return [numbers[visits.per_sample(at)] for at in range(len(self._states.entries))]

    def __getitem__(self, key: Any) -> Any:
        return np.asarray(self)[key]

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()] if return_scalar else np.asarray(array)

    def __reduce__(self) -> Any:
        return np.asarray(self).__reduce__()

    def __repr__(self) -> str:
        return repr(np.asarray(self))
