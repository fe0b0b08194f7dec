from dataclasses import replace

import numpy as np
import pytest

from streamlls import InputError, StateModel, offline
from streamlls._pipeline.settings import Settings
from streamlls._preprocess.chain import LEAVE_OUT, Preprocessor
from streamlls._preprocess.steps import Block
from tests.recordings import processed, recording
from tests.signals import changing, steady

X = steady(1500) + np.array([10, 20, 30, 40])
NAMES = "Fp1", "F7", "M1", "EEG-M2"


def referenced(reference, x=X, **fields):
    source = replace(recording(x, cuts=[7, 300]), channels=NAMES, **fields)
    chain = Preprocessor(source.info, Settings(reference=reference), screening=LEAVE_OUT)
    blocks = [step for step in chain.steps(source.chunks()) if isinstance(step, Block)]
    return chain.channels, np.vstack([block.samples for block in blocks])


@pytest.mark.parametrize(
    ("reference", "names", "expected"),
    [
        ("average", NAMES, X - X.mean(axis=1, keepdims=True)),
        ("EEG-M2", NAMES[:3], X[:, :3] - X[:, 3:]),
        (["M1", "EEG-M2"], NAMES[:2], X[:, :2] - X[:, 2:].mean(axis=1, keepdims=True)),
        ("2-3", NAMES[:2], X[:, :2] - X[:, 2:].mean(axis=1, keepdims=True)),
        ("Fp1-F7, F7-EEG-M2", ("Fp1-F7", "F7-EEG-M2"), X[:, :2] - X[:, [1, 3]]),
        ("bipolar:2-3", ("M1-EEG-M2",), X[:, 2:3] - X[:, 3:]),
    ],
)
def test_each_form_is_the_plain_difference(reference, names, expected):
    found = referenced(reference)
    assert found[0] == names
    np.testing.assert_allclose(found[1], expected, atol=1e-12)


def test_a_failed_channel_leaves_the_reference_and_takes_only_its_own_pairs():
    x = X.copy()
    x[500:, 2] = 1e4
    live = X[-1, [0, 1, 3]]
    np.testing.assert_allclose(referenced("average", x)[1][-1], np.insert(live - live.mean(), 2, 0))
    np.testing.assert_allclose(referenced("M1,EEG-M2", x)[1][-1], live[:2] - live[2])
    np.testing.assert_allclose(referenced("Fp1-F7,F7-M1", x)[1][-1], [live[0] - live[1], 0])


@pytest.mark.parametrize(
    ("reference", "fields", "words"),
    [
        ("Cz", {}, "no channel matches 'Cz'"),
        ("Fp1-F7,M1", {}, "'M1' must be two channels"),
        ("*", {}, "leaves no signal"),
        (2.5, {}, "must be 'average', channels or pairs"),
        ("average", {"units": ("uV", "uV", "uV", "g")}, "one unit, not g, uV"),
    ],
)
def test_mistakes_are_named(reference, fields, words):
    with pytest.raises(InputError, match=words):
        referenced(reference, **fields)


def test_a_state_model_asks_for_the_reference_that_it_was_fitted_after(command, tmp_path):
    np.savez(tmp_path / "a.npz", x=changing(1500, 1500), fs=100)
    command("segment", "a.npz", "--test", "analytic", "--reference", "ch3", "-o", "a.db")
    offline.analyze([tmp_path / "a.db"]).fit_states(2).save(tmp_path / "a.states")
    with pytest.raises(InputError, match="give reference='ch3'"):
        processed(recording(X), states=StateModel.load(tmp_path / "a.states"))
