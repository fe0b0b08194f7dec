import numpy as np

from streamlls._detectors.detector import Detector

from .plugin import Crossing


class LevelDetector(Detector):
    def __init__(self, rate, level, channels):
        super().__init__(rate, channels)
        self._level = level

    def _start(self, channels):
        return 1

    def _consume(self, samples, events):
        for row, column in np.argwhere(samples > self._level).tolist():
            index = self._index + row
            time = self._clock(index)
            events.append(
                Crossing(
                    index=index,
                    detected_index=index,
                    time=time,
                    detected_time=time,
                    channel=self._names[column],
                )
            )

    def _interrupt(self, reason, events):
        pass
