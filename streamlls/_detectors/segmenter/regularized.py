"""The paper's regularisation: each window is tested and fitted in its own principal components."""

import numpy as np

from streamlls._base.arrays import Floats, Integers, centre
from streamlls._base.pickling import picklable
from streamlls._detectors.segmenter.window_pair import Pair
from streamlls._detectors.segmenter.windows import MAX_VARIABLES, shortest_fit
from streamlls._model.moments import Moments, lagged

# The condition number alone would admit components of sensor noise until the fit is exact and the
# test detects nothing. So a fit may use up at most half of the samples (or 8, if that is more), and
# must always leave 2 spare.
_SPARE, _ALWAYS_USABLE = 2, 8


@picklable
class ComponentWindows:
    """Like `FullWindows`, but in as many principal components as ``max_condition`` allows."""

    def __init__(self, channels: int, order: int, max_condition: float) -> None:
        self.shortest = shortest_fit(1, order) + _SPARE
        self._channels, self._order, self._max_condition = channels, order, max_condition

    def pair(self, samples: Floats, small: int) -> Pair:
        """Return the statistics of a small window and of all ``samples``, in their components."""
        return Pair.of(np.ascontiguousarray(self._project(samples, small)[0]), small, self._order)

    def grow(
        self, samples: Floats, count: int, rung: int, sizes: Integers, critical: Floats
    ) -> tuple[int, Pair]:
        """Return this rung and its pair. No rung is skipped, since each has its own components."""
        return rung, self.pair(samples[: sizes[rung + 1]], sizes.item(rung))

    def tested(self, pair: Pair) -> list[int]:
        """Components mix the channels, so a test looks at all of them or at none."""
        return list(range(self._channels if pair.width else 0))

    def complete(self, pair: Pair) -> bool:
        """Whether a test of ``pair`` looks at every channel."""
        return pair.width > 0

    def moments(self, samples: Floats) -> Moments:
        """Return the statistics of a whole window in its own components."""
        return Moments.of(samples, self._order, self._project(samples, len(samples))[1])

    closed = moments

    def _project(self, samples: Floats, fitted: int) -> tuple[Floats, Floats]:
        """Return (scores, basis) such that a fit to the first ``fitted`` samples is well posed."""
        centred = centre(samples)
        wide = centred.shape[1] > len(centred)
        variances, vectors = np.linalg.eigh(centred @ centred.T if wide else centred.T @ centred)
        variances, vectors = variances[::-1], vectors[:, ::-1]
        if variances[0] <= 0:
            return centred[:, :1], np.eye(centred.shape[1], 1)

        usable = min(fitted - _SPARE, max(_ALWAYS_USABLE, fitted // 2))
        most = max(1, min(usable, MAX_VARIABLES) // (self._order + 1) - 1)
        count = min(most, int(np.sum(variances * self._max_condition > variances[0])))
        basis = vectors[:, :count]
        if wide:
            basis = centred.T @ (basis / np.sqrt(variances[:count]))
        scores = centred @ basis
        while count > 1 and not self._errors_well_conditioned(scores[:fitted, :count]):
            count -= 1
        return scores[:, :count], np.ascontiguousarray(basis[:, :count])

    def _errors_well_conditioned(self, scores: Floats) -> bool:
        count = scores.shape[1]
        errors = np.asarray(np.linalg.qr(lagged(scores, self._order), mode="r"))[-count:, -count:]
        spread = np.linalg.svd(errors, compute_uv=False) ** 2
        return bool(spread[-1] * self._max_condition > spread[0])
