"""Columns as the field's devices name and fill them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamlls import InputError
from streamlls._signal.roles import in_doubt, judge
from streamlls._signal.units import conversion, spelt, units_of

ROWS = np.arange(300)
NOISE = np.random.default_rng(0).normal(size=(300, 40))


def signals(names, types=()):
    """Whole numbers can be anything, so only the names and types decide."""
    roles = judge(names, types, (100 * NOISE[:, : len(names)]).round())
    return [name for at, name in enumerate(names) if at not in roles]


@pytest.mark.parametrize(
    ("kept", "others"),
    [
        ("AF3 T7 Pz", "Timestamp Counter Interpolate HardwareMarker"),
        ("Fp1 AUX_1", "Markers SampleCounter"),
        ("A1 EX1", "Trig1"),
        ("EEG.AF3", "EEG.Counter EEG.RawCq EEG.Battery CQ.AF3 EQ.OVERALL POW.AF3.Theta MOT.AccX"),
        ("AF3 GYROX", "COUNTER INTERPOLATED RAW_CQ CQ_AF3 AF3_QUALITY MARKER"),
        ("RAW_TP9", "Delta_TP9 AUX_RIGHT Accelerometer_X HeadBandOn HSI_TP9 Battery"),
        ("paw_x paw_y", "paw_error paw_ncams paw_score M_00 center_0 fnum"),
        ("raw_emg accel_x ppg Raw_470 delta_F Analog_1 EEG_Fz MC_Left Index", ""),
        # These are signals where nothing says otherwise.
        ("Alpha_TP9 Accelerometer_X tracking_error center_0 T3 M1 Cq", ""),
    ],
)
def test_names(kept, others):
    assert signals(kept.split() + others.split()) == kept.split()


def test_a_type_wins_over_a_name():
    assert signals(["A1", "A2", "Counter"], ["Trigger", "EEG", "signal"]) == ["A2", "Counter"]


def test_a_stream_of_nothing_else_is_analysed_as_it_is():
    assert signals(["Trigger"]) == ["Trigger"]


@pytest.mark.parametrize(
    ("column", "role"),
    [
        (1.7e9 + ROWS // 4 * 0.016, "time"),
        (1.7e12 + 4 * ROWS, "time"),
        ((ROWS + 200) % 256, "counter"),
        (2 * ROWS % 256, "counter"),
        ((ROWS + 200) // 2 % 200, "counter"),
        (4 * ROWS % 360, None),
        (np.cumsum(1 + (NOISE[:, 9] > 1)) % 256, None),
        (ROWS, None),
        (2e9 + 1e3 * NOISE[:, 9], None),
        (np.cumsum(NOISE[:, 9] > 1), None),
    ],
)
def test_behaviour(column, role):
    assert judge(["", "", ""], (), np.c_[NOISE[:, :2], column]).get(2) == role


@given(rows=st.integers(1, 299), column=st.sampled_from([ROWS % 256, 1.7e9 + ROWS, NOISE[:, 5]]))
def test_a_stream_is_held_until_its_verdict_is_that_on_its_file(rows, column):
    head, names = np.c_[NOISE[:, :2], column], ["", "", ""]
    assert in_doubt(names, (), head[:rows]) or judge(names, (), head[:rows]) == judge(
        names, (), head
    )
    assert not in_doubt(names[:2], (), head[:rows, :2])


def test_units_have_one_spelling():
    assert {spelt(one) for one in ("µV", "μV", "uv", "microvolts", "[uV]", "Micro-Volt")} == {"uV"}
    assert units_of(["Cz (µV)", "heading_deg", "x (left)", "Pz (mV)"], ["", "", "", "V"]) == (
        "uV",
        "deg",
        "",
        "V",
    )


@pytest.mark.parametrize(
    ("own", "given", "learnt", "units", "factors"),
    [
        ((), None, ("V", "V"), (), None),
        ((), "uV", (), ("uV", "uV"), None),
        (("V", "mm"), "uV", (), ("uV", "mm"), [1e6, 1]),
        (("", "mV"), "uV", ("V", "V"), ("V", "V"), [1e-6, 1e-3]),
    ],
)
def test_conversions(own, given, learnt, units, factors):
    found = conversion(2, own, given, learnt)
    assert (found.units, factors and found.factors.tolist()) == (units, factors)
    assert (found.factors is None) == (factors is None)


@pytest.mark.parametrize("given", [3, "uV,uV,uV", [1, 2]])
def test_bad_units(given):
    with pytest.raises(InputError, match="unit"):
        conversion(2, (), given, ())
