import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from streamlls import Chunk, InputError, offline, read_log, simulate
from streamlls._pipeline.settings import Settings
from streamlls._preprocess.chain import Preprocessor
from streamlls._preprocess.steps import Block
from tests.recordings import processed, recording
from tests.signals import assert_tiled, changing, of_kind, steady


def filtered(samples, rate=1000.0, **options):
    preprocessor = Preprocessor(recording(samples, rate).info, Settings(**options))
    steps = preprocessor.feed(Chunk(samples)) + preprocessor.finish()
    return np.vstack([step.samples for step in steps if isinstance(step, Block)])


def gain(frequency, rate=1000.0, **options):
    wave = np.exp(2j * np.pi * frequency * np.arange(int(6 * rate)) / rate)
    return np.hypot(*filtered(np.column_stack([wave.real, wave.imag]), rate, **options)[-1])


def test_notch_and_band_pass_gains():
    assert max(gain(50, notch=[50, 100]), gain(100, notch=[50, 100])) < 1e-4
    assert gain(30, notch=50) == pytest.approx(1, abs=0.01)
    gains = [gain(frequency, bandpass=(2, 80)) for frequency in (0.2, 2, 15, 80, 400)]
    np.testing.assert_allclose(gains, [0.01, 0.707, 1, 0.707, 0.007], atol=0.003)
    assert gain(0.2, bandpass=(0, 80)) == pytest.approx(1, abs=0.001)
    assert gain(400, bandpass=(2, np.inf)) == pytest.approx(1, abs=0.001)


def test_decimation_of_30_khz_does_not_alias():
    assert gain(90, 30_000, decimate=120) == pytest.approx(1, abs=0.012)
    assert max(gain(frequency, 30_000, decimate=120) for frequency in (157, 240, 3010)) < 10 ** (
        -79 / 20
    )


@pytest.mark.parametrize("factor", [2, 30])
def test_decimated_white_noise_is_white(factor):
    y = filtered(np.random.default_rng(0).standard_normal((20_000 * factor, 1)), decimate=factor)[
        :, 0
    ]
    assert max(abs(np.corrcoef(y[lag:], y[:-lag])[0, 1]) for lag in range(1, 6)) < 0.03


def test_filters_are_scipys_started_from_rest_at_the_offset():
    x = steady(500, 2) + 5e4
    sections = signal.butter(2, 5, "lowpass", fs=1000, output="sos")
    expected = signal.sosfilt(sections, x, 0, signal.sosfilt_zi(sections)[:, :, None] * x[0])[0]
    np.testing.assert_allclose(filtered(x, bandpass=(0, 5)), expected, atol=1e-6)


def test_a_high_pass_is_scipys_after_the_mean_of_its_first_time_constant():
    x = steady(500, 2) + 5e4
    levels = [x[: min(at + 1, 32)].mean(axis=0) for at in range(500)]
    expected = signal.sosfilt(signal.butter(2, 5, "highpass", fs=1000, output="sos"), x - levels, 0)
    np.testing.assert_allclose(filtered(x, bandpass=(5, np.inf)), expected, atol=1e-6)


@pytest.mark.parametrize("modulus", [0.0, 0.9])
def test_a_high_pass_that_restarts_after_a_lost_packet_is_no_change(modulus):
    x = steady(60_000, modulus=modulus)
    x[10_500::1000] = np.nan
    events = processed(recording(x, 250.0), bandpass=(0.1, np.inf), baseline=40.0)
    assert len(of_kind(events, "gap")) == 50 and len(of_kind(events, "change")) <= 1


@pytest.mark.parametrize("options", [{"notch": 50}, {"bandpass": (1, 40)}, {"decimate": 4}])
def test_filters_restart_after_a_gap_without_a_transient(options):
    x = np.vstack([np.full((200, 2), 4e4), np.full((1, 2), np.nan), np.full((200, 2), -7e5)])
    levels = [0.0] if "bandpass" in options else [-7e5, 4e4]
    assert np.unique(filtered(x, **options)).tolist() == levels


OPTIONS = st.fixed_dictionaries(
    {},
    optional={
        "decimate": st.integers(2, 7),
        "notch": st.just(5.0),
        "bandpass": st.just((0.1, 6.0)),
        "pca": st.sampled_from([2, 0.8]),
        "artefact_limit": st.just(40.0),
        "false_alarms_per_hour": st.just(300.0),
        "growth_rate": st.just(-20.0),
    },
)


@pytest.mark.slow
@given(options=OPTIONS, seed=st.integers(0, 99), cuts=st.lists(st.integers(0, 2500), max_size=40))
def test_any_chunking_gives_the_same_events_on_the_sources_samples(options, seed, cuts):
    random, x = np.random.default_rng(seed), changing(1500, 1000, seed=seed)
    x[random.integers(2500, size=4)] = np.nan
    x[random.integers(1, 2500, size=3)] += 1000
    times = 7 + np.cumsum(random.uniform(0.005, 0.015, 2500))
    whole = processed(recording(x, times=times), **options)
    chunked = processed(recording(x, cuts=[*cuts, *range(980, 1030)], times=times), **options)
    for kinds in (("segment", "gap", "break"), ("change",), ("unstable", "stable")):
        assert of_kind(chunked, *kinds) == of_kind(whole, *kinds)
    assert_tiled(whole, 2500)
    for event in of_kind(whole, "segment", "gap"):
        assert event.start_time == times[event.start]
        present = np.isfinite(x[event.start : event.stop]).all(axis=1)
        assert (present == (getattr(event, "cause", "") != "missing")).all()
    for event in of_kind(whole, "break", "change", "unstable"):
        assert event.detected_time == times[event.detected_index]
        assert event.kind == "unstable" or event.time == times[event.index]


def test_decimated_events_are_causal_and_point_at_the_change():
    couplings = [simulate.rotation(0.995, 0.02), simulate.rotation(0.995, -0.02)]
    x = simulate.switching_var(couplings, [30_007, 5000]).samples
    options = {"decimate": 20, "false_alarms_per_hour": 1.0}
    events = processed(recording(x, 5000.0), **options)
    (change,) = of_kind(events, "change")
    assert abs(change.index - 30_007) < 300
    assert of_kind(events, "segment")[0].model.rate == 250
    for length, expected in ((change.detected_index + 1, [change]), (change.detected_index, [])):
        assert of_kind(processed(recording(x[:length], 5000.0), **options), "change") == expected


def test_neither_a_restarting_filter_nor_the_end_of_the_lead_in_is_a_change():
    x = np.random.default_rng(0).standard_normal((120_000, 32), np.float32)
    x[9000::9000] = np.nan
    options = {"decimate": 60, "pca": 4, "pca_lead_in": 0.4, "false_alarms_per_hour": 1.0}
    events = processed(recording(x, 30_000.0), **options)
    assert (len(of_kind(events, "gap")), of_kind(events, "change")) == (13, [])


def test_artefacts_become_gaps_whatever_the_offset_and_drift():
    x = steady(6000) + 4000 + np.linspace(0, 200, 6000)[:, None]
    x[1000, 1] += 500
    x[4000:4030] = 0
    gaps = of_kind(processed(recording(x), artefact_limit=60), "gap")
    assert [(gap.start, gap.stop, gap.cause) for gap in gaps] == [
        (1000, 1001, "artefact"),
        (4000, 4030, "artefact"),
    ]


def test_components_are_learnt_on_the_lead_in_and_lose_none_of_it(tmp_path):
    x = steady(2000, 3) @ np.random.default_rng(0).normal(size=(3, 8)) + 9
    events = processed(recording(x), tmp_path / "a.db", pca=2, pca_lead_in=5.0)
    basis = read_log(tmp_path / "a.db")[0].basis
    _, values, axes = np.linalg.svd(x[:500] - x[:500].mean(axis=0), full_matrices=False)
    np.testing.assert_allclose(np.abs(basis["components"] @ axes[:2].T), np.eye(2), atol=1e-9)
    assert basis["share"] == pytest.approx(np.sum(values[:2] ** 2) / np.sum(values**2))
    expected = offline.segment(x @ axes[:2].T, recheck=False, test="analytic")
    assert [part.stop for part in of_kind(events, "segment")] == [part.stop for part in expected]
    assert of_kind(processed(recording(x[:300]), pca=0.9999), "segment")[0].model.n_channels == 3


def test_recordings_share_the_components_of_an_earlier_log(tmp_path):
    processed(recording(steady(1500, 6)), tmp_path / "a.db", pca=3)
    processed(recording(steady(900, 6, seed=1)), tmp_path / "b.db", pca_from=tmp_path / "a.db")
    assert read_log(tmp_path / "b.db")[0].basis == read_log(tmp_path / "a.db")[0].basis
    with pytest.raises(InputError, match="other channels"):
        processed(recording(steady(900, 5)), pca_from=tmp_path / "a.db")
    processed(recording(steady(100)), tmp_path / "c.db")
    with pytest.raises(InputError, match="no components"):
        processed(recording(steady(900)), pca_from=tmp_path / "c.db")


def test_an_unstable_mode_is_named_in_the_sources_channels():
    couplings = [simulate.rotation([0.9, 0.95], [0.3, 1]), simulate.rotation([0.9, 1.02], [0.3, 1])]
    x = simulate.switching_var(couplings, [1500, 300]).samples
    (event,) = of_kind(processed(recording(x), pca=2, growth_rate=0.0), "unstable")
    assert set(event.channel_names) == {"c2", "c3"}


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"notch": 50}, "below 50 Hz"),
        ({"notch": 20, "decimate": 4}, "below 12.5 Hz"),
        ({"bandpass": (30, 10)}, "low < high"),
        ({"bandpass": 30}, "two frequencies"),
        ({"decimate": 0}, "decimate"),
        ({"pca": 5}, "up to the 4 channels"),
        ({"pca": 2.5}, "whole number"),
        ({"pca_lead_in": 3.0}, "without pca"),
        ({"pca": 2, "pca_lead_in": 1e9}, "limit"),
        ({"artefact_limit": -1}, "artefact_limit"),
        ({"bandpas": (1, 2)}, "did you mean 'bandpass'"),
    ],
)
def test_bad_settings_are_named_before_a_log_is_made(options, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        processed(recording(steady(100)), tmp_path / "a.db", **options)
    assert not list(tmp_path.iterdir())
