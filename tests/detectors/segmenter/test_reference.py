"""Against what the authors' own program gives on their data."""

import json

import h5py
import numpy as np
import pytest

from streamlls import LinearModel, offline
from streamlls._detectors.segmenter.monte_carlo import MonteCarlo
from streamlls._detectors.segmenter.window_pair import Pair
from tests.signals import f1


@pytest.fixture(scope="module")
def reference(data):
    return json.loads((data / "costa2019" / "reference.json").read_text())


def test_models(reference, worms):
    for expected in reference["models"]:
        model = LinearModel.fit(worms[expected["worm"]][expected["start"] : expected["stop"]])
        for name in ("intercept", "coupling", "noise_cov"):
            np.testing.assert_allclose(getattr(model, name), expected[name], rtol=0, atol=1e-8)


def test_p_values(reference, worms):
    for case in reference["tests"]:
        window = worms[case["worm"]][case["start"] :][: case["large"]]
        pair = Pair.of(window, case["small"], 1)
        found = MonteCarlo(0.025, 200_000, False, 0).p_value(pair, case["start"])
        assert found == pytest.approx(case["p_value"], abs=0.015)


def test_breaks_agree_as_well_as_the_authors_runs_do(reference, worms):
    runs = {int(worm): both for worm, both in reference["breaks"].items()}
    theirs = np.mean([f1(first, second, 2) for first, second in runs.values()])
    ours = [
        f1([part.start for part in offline.segment(worms[worm], seed=seed)[1:]], run, 2)
        for seed in range(10)
        for worm, both in runs.items()
        for run in both
    ]
    assert theirs == pytest.approx(0.68, abs=0.01)
    assert np.mean(ours) > theirs - 0.05


def test_reversal_of_the_sample_series(data):
    with h5py.File(data / "costa2019" / "Sample_tseries.h5") as file:
        series = [group["tseries"][()] for group in file["0.1"].values() if hasattr(group, "keys")]
    found = [any(abs(part.start - 20) <= 2 for part in offline.segment(x)) for x in series]
    assert len(found) == 100
    assert sum(found) >= 92
