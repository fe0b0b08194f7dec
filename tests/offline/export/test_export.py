import csv
import json

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat

from streamlls import LinearModel, Marker, offline, read_log

NAMES = ["=1+1", "a/b é"]
TITLE = "@SUM(A1)/../1st"


@pytest.fixture
def samples(switching):
    samples = switching(regimes=4)[0]
    samples[200:205] = samples[208] = np.nan
    return samples


@pytest.fixture
def log(make_log, samples):
    markers = [Marker(label='=cmd\t"x"\nnext', time=1003.0, duration=2.0)]
    times = 1000 + np.arange(600) / 50
    return make_log("a.sqlite", {TITLE: samples}, channels=NAMES, markers=markers, times=times)


def read_hdf5(path):
    with h5py.File(path) as file:
        group = file["recordings/0"]
        columns = {name: values[()] for name, values in group["segments"].items()}
        return group.attrs["name"], list(group["channels"].asstr()), columns


def read_mat(path):
    found = loadmat(path, simplify_cells=True)["recordings"]
    return found["name"], list(found["channels"]), found["segments"]


@pytest.mark.parametrize(("name", "read"), [("a.h5", read_hdf5), ("a.mat", read_mat)])
def test_containers_hold_the_rechecked_models(log, samples, tmp_path, name, read):
    analysis = offline.analyze(log, clusters=2)
    offline.export(analysis, tmp_path / name)
    title, channels, columns = read(tmp_path / name)
    assert (title, channels) == (TITLE, NAMES)
    expected = offline.segment(samples, 50.0, test="analytic")
    assert columns["start"].tolist() == [segment.start for segment in expected]
    np.testing.assert_array_equal(columns["cluster"], analysis.labels)
    assert (columns["rank"] == 0).sum() == 1
    for at, segment in enumerate(expected):
        if segment.model is None:
            assert np.isnan(columns["coupling"][at]).all()
            continue
        model = LinearModel.fit(samples[segment.start : segment.stop], 50.0)
        for part in ("intercept", "coupling", "noise_cov"):
            np.testing.assert_allclose(columns[part][at], getattr(model, part))
        np.testing.assert_allclose(columns["eigenvalues"][at], model.eigenvalues())


def test_csv_has_the_models_and_no_formula(log, command, tmp_path):
    command("export", log, "-o", "a.csv", "--no-recheck", "--clusters", 2, "--convention", "euler")
    frame, segments = pd.read_csv(tmp_path / "a.csv"), read_log(log)[0].segments
    assert frame.stop.tolist() == [segment.stop for segment in segments]
    assert set(frame.cluster) == {-1, 0, 1}
    assert set(frame.recording) == {f"'{TITLE}"}
    model, row = segments[0].model, frame.iloc[0]
    assert row["coupling[=1+1,a/b é]"] == pytest.approx(model.coupling[0, 1])
    assert row["eigenvalue_imag[1]"] == pytest.approx(model.eigenvalues("euler")[1].imag)
    assert row["growth_rate"] == pytest.approx(model.eigenvalues("euler").real.max())


def test_bids_events_are_the_logged_ones_from_the_first_sample(log, tmp_path):
    offline.export(log, tmp_path / "events.tsv")
    with open(tmp_path / "events.tsv", encoding="utf-8") as file:
        header, *rows = csv.reader(file, delimiter="\t")
    assert header[:3] == ["onset", "duration", "trial_type"]
    assert all(len(row) == len(header) and all(row) for row in rows)
    assert not any(cell.startswith(("=", "@")) for row in rows for cell in row)
    frame = pd.read_csv(tmp_path / "events.tsv", sep="\t")
    assert sorted(frame.trial_type) == sorted(event.kind for event in read_log(log)[0].events)
    assert frame.onset.is_monotonic_increasing
    np.testing.assert_allclose(frame.onset, frame["sample"] / 50)
    assert frame[frame.trial_type.isin(["segment", "gap"])].duration.sum() == pytest.approx(12)
    (marker,) = frame[frame.trial_type == "marker"].itertuples()
    assert (marker.onset, marker.duration, marker.value) == (3.0, 2.0, "'=cmd 'x' next")


def test_a_sidecar_describes_every_column_and_keeps_the_users_own(log, tmp_path):
    events, sidecar = tmp_path / "events.tsv", tmp_path / "events.json"
    offline.export(log, events)
    described = json.loads(sidecar.read_text())
    assert list(described) == list(pd.read_csv(events, sep="\t"))
    assert all(column["Description"] for column in described.values())
    sidecar.write_text('{"value": {"Description": "mine"}, "StimulusPresentation": {}}')
    offline.export(log, events, overwrite=True)
    assert json.loads(sidecar.read_text()) == described | {
        "value": {"Description": "mine"},
        "StimulusPresentation": {},
    }


def test_regularised_models_stay_low_rank(make_log, tmp_path):
    samples = np.random.default_rng(0).normal(size=(200, 240))
    log = make_log("a.sqlite", {"r": samples}, regularize=True)
    model = offline.recheck(read_log(log)[0]).segments[0].model
    for name in ("a.h5", "a.mat"):
        offline.export(log, tmp_path / name)
        assert (tmp_path / name).stat().st_size < 600_000
    with h5py.File(tmp_path / "a.h5") as file:
        basis, coupling = (file[f"recordings/0/models/0/{x}"][()] for x in ("basis", "coupling"))
    np.testing.assert_allclose(basis @ coupling @ basis.T, model.coupling, atol=1e-12)
    with pytest.warns(UserWarning, match="too many parameters"):
        offline.export(log, tmp_path / "a.csv")
    assert pd.read_csv(tmp_path / "a.csv")["rank"][0] == model.rank


@pytest.mark.filterwarnings("ignore:The events of")
@pytest.mark.parametrize("name", ["a.csv", "a.h5", "a.mat", "a.tsv"])
def test_unlike_and_empty_recordings_export_together(make_log, samples, tmp_path, name):
    log = make_log("a.sqlite", {"none": samples[:0], "two": samples, "one": samples[:, :1]})
    offline.export(log, tmp_path / name)
    assert all(title in (tmp_path / name).read_bytes() for title in (b"two", b"one"))
