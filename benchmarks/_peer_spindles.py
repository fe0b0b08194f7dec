"""YASA's spindle detector with its defaults, as a script for the peers' environment.

``python _peer_spindles.py yasa INPUT.npz`` prints, for each series ``s0``, ``s1``, ... at 200 Hz,
the seconds of each spindle's peak.
"""

import json
import sys

import numpy as np


def _peaks(microvolts: np.ndarray) -> list[float]:
    import yasa

    found = yasa.spindles_detect(microvolts, 200.0, verbose="critical")
    return [] if found is None else found.summary()["Peak"].tolist()


if __name__ == "__main__":
    given = np.load(sys.argv[2])
    print(json.dumps([_peaks(given[f"s{at}"]) for at in range(len(given.files))]))
