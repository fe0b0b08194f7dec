import doctest

import numpy as np
import pytest

from streamlls import InputError
from streamlls._signal import channels
from streamlls._signal.channels import select_channels

NAMES = ["Fp1", "Fp2", "Cz", "EOG left", "EOG right"]


@pytest.mark.parametrize(
    ("wanted", "positions"),
    [
        (None, [0, 1, 2, 3, 4]),
        ("Cz, Fp1", [2, 0]),
        ("1-3", [1, 2, 3]),
        ([4, "Fp*", np.int64(2)], [4, 0, 1, 2]),
        ("!EOG*", [0, 1, 2]),
        ("!Fp2,0-2", [0, 2]),
        ("Cz,2,C?", [2]),
        (3, [3]),
    ],
)
def test_choices(wanted, positions):
    assert select_channels(NAMES, wanted) == positions


@pytest.mark.parametrize("name", ["0", "1-2", "a,b", "!x", "v[1]", "*"])
def test_an_exact_name_wins(name):
    assert select_channels(["x", "a", "b", name], name) == [3]


def test_spare_columns_come_only_when_asked_for():
    spare = ["time", "acc x", "acc y"]
    assert select_channels(["a", "b"], "*", spare=spare) == [0, 1]
    assert select_channels(["a", "b"], "!a", spare=spare) == [1]
    assert select_channels(["a", "b"], "b,acc*,time", spare=spare) == [1, 3, 4, 2]


@pytest.mark.parametrize("wanted", ["Pz", "5", "0-99999999999", [-1], "!*", "", [], "!Pz"])
def test_errors_list_the_channels(wanted):
    with pytest.raises(InputError, match="Fp1, Fp2, Cz"):
        select_channels(NAMES, wanted)


@pytest.mark.parametrize("wanted", ["3-1", [1.5], [True]])
def test_malformed_choices(wanted):
    with pytest.raises(InputError):
        select_channels(NAMES, wanted)


def test_examples():
    assert doctest.testmod(channels) == (0, 2)
