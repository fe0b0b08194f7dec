"""A regime goes wherever the other alarms do."""

import json

import numpy as np
import pytest

from streamlls import InputError, Pipeline, Regime, RegimeDetector, read_log
from streamlls.adapters._monitor.frames import Frames
from tests.recordings import processed, recording
from tests.signals import changing, of_kind, steady


def test_the_pipeline_gives_the_detectors_event_and_the_log_keeps_it(tmp_path):
    x = changing(3000, 1000)
    expected = RegimeDetector(100.0, channels=["c0", "c1", "c2", "c3"]).update(x)
    events = processed(recording(x, cuts=[5, 1234]), tmp_path / "a.db", regimes=True)
    assert of_kind(events, "regime") == expected
    assert of_kind(read_log(tmp_path / "a.db")[0].events, "regime") == expected
    frame = Frames(tmp_path / "a.db").make(None, 0)
    assert frame["tiles"]["regime"].value == "Regime"
    assert frame["columns"]["changes"]["onset"] == [expected[0].time]


def test_it_is_reported_in_the_sources_samples_and_channels():
    x = steady(16_000, 6, modulus=0.7)
    x[10_000:, 4] += 5 * np.sin(2 * np.pi * 5 * np.arange(6000) / 100)
    events = processed(recording(x), timescale=15.0, decimate=2, pca=5)
    (event,) = of_kind(events, "regime")
    assert abs(event.index - 10_000) < 200 and event.time == event.index / 100
    assert event.channel_names[0] == "c4" and event.frequency == pytest.approx(5, rel=0.3)


def test_what_turns_it_on():
    x = recording(changing(2000, 1000))
    for options, count in (({}, 0), ({"timescale": 5}, 1), ({"regimes": False, "timescale": 5}, 0)):
        assert len(of_kind(processed(x, **options), "regime")) == count
    with pytest.raises(InputError, match="true or false"):
        Pipeline(regimes="no").prepare()


def test_the_commands(command, tmp_path):
    np.save(tmp_path / "in.npy", changing(3000, 2000))
    words = "in.npy", "--rate", 100, "--test", "analytic", "--regimes", "--timescale", 8
    result = command("segment", *words, "--json", "-o", "out.db")
    (fields,) = [e for e in map(json.loads, result.stdout.splitlines()) if e["kind"] == "regime"]
    assert fields.keys() == {"kind", *Regime.__dataclass_fields__}
    assert f"regime: from sample {fields['index']} " in result.stderr
    command("analyze", "out.db", "--align", "regime", "--epochs", "-o", "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert f"began at {fields['time']:.3f} s; power " in page and "2 epochs" in page
    command("export", "out.db", "-o", "events.tsv")
    assert f"\tregime\t{fields['index']}\t" in (tmp_path / "events.tsv").read_text()
