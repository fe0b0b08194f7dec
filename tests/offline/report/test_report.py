import base64
import re
from html import unescape
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from streamlls import InputError, Marker, offline, read_log
from streamlls.offline._logs.gather import entries_of
from streamlls.offline._report import stability
from tests.browser import open_chromium
from tests.harness import until

pytestmark = pytest.mark.slow

HOSTILE = ["<script>alert(1)</script>", r"$\frac{$ {{7*7}} 脳"]


def figures(page):
    """Return the text of each figure, which must be well-formed SVG."""
    sources = re.findall(r'src="data:image/svg\+xml;base64,([^"]+)"', page)
    return ["".join(ElementTree.fromstring(base64.b64decode(s)).itertext()) for s in sources]


def words(page):
    return " ".join(
        unescape(re.sub(r"<(style|script).*?</\1>|<[^>]+>", " ", page, flags=re.S)).split()
    )


@pytest.fixture
def full_report(make_log, switching, command, tmp_path):
    samples, truth = switching()
    samples[400:410] = np.nan
    markers = [Marker(label=HOSTILE[at % 2], time=3.0 * at) for at in range(8)]
    recordings = {HOSTILE[0]: samples, "_plain\x01": switching(1)[0]}
    make_log("a.sqlite", recordings, channels=HOSTILE, markers=markers, false_alarms_per_hour=1)
    np.save(tmp_path / "labels.npy", np.tile(np.array(HOSTILE)[truth], 2))
    flags = ["--labels", "labels.npy", "--condition", f"{HOSTILE[1]}=_plain*", "--epochs"]
    command("analyze", "a.sqlite", *flags, "--align", "<scr*", "--align", "change", "--clusters", 2)
    return tmp_path / "report.html"


def test_a_full_report_keeps_names_as_text_and_opens_in_a_browser(full_report, tmp_path):
    page = full_report.read_text("utf-8")
    text, drawn = words(page), figures(page)
    assert HOSTILE[0] not in page
    assert not re.search(
        r'(src|href)="(?!data:|#)', re.sub(r"<script>.*?</script>", "", page, flags=re.S)
    )
    assert all(name in text and any(name[:8] in figure for figure in drawn) for name in HOSTILE)
    assert len(drawn) == page.count("<figcaption>") > 20
    for expected in ("10 missing", "A note from the reader", "Steady noise with", "8 events"):
        assert expected in text
    assert float(re.search(r"purity (\d\.\d+)", text)[1]) > 0.9
    assert "began at 3.0" in text

    with open_chromium(f"--user-data-dir={tmp_path / 'profile'}") as chrome:
        chrome.get(full_report.as_uri())
        until(lambda: chrome.execute_script("return timeline.dataset.ready"))
        widths = chrome.execute_script("return [...document.images].map(i => i.naturalWidth)")
        assert len(widths) == len(drawn) and min(widths) > 300
        assert chrome.execute_script("return document.body.scrollWidth <= innerWidth")
        assert chrome.get_log("browser") == []


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("models", [0, 1, 2])
def test_logs_with_hardly_a_model(make_log, tmp_path, models):
    random = np.random.default_rng(0)
    recordings = {f"r{at}": random.normal(size=(9, 2)) for at in range(models)}
    recordings |= {"empty": np.empty((0, 2)), "flat": np.ones((30, 2))}
    log = make_log("a.sqlite", recordings | {"missing": np.full((30, 2), np.nan)})
    offline.analyze(log).report(tmp_path / "r.html", epochs=True)
    text = words((tmp_path / "r.html").read_text("utf-8"))
    assert f"{models} model" in text
    assert ("No segment has a usable model" in text) == (models == 0)
    assert ("Dendrogram" in text) == (models == 2)


def test_hundreds_of_recordings_and_channels_make_a_small_page(make_log, tmp_path):
    random = np.random.default_rng(0)
    recordings = {f"r{at}": random.normal(size=(24, 240)) for at in range(310)}
    offline.analyze(make_log("a.sqlite", recordings, regularize=True)).report(tmp_path / "r.html")
    text = words((tmp_path / "r.html").read_text("utf-8"))
    assert (tmp_path / "r.html").stat().st_size < 5e6
    assert all(part in text for part in ("100 of the 310 recordings", "8 of 240", "10 more rows"))


def test_forced_breaks_are_listed_and_the_log_is_untouched(make_log, tmp_path):
    samples = np.random.default_rng(0).normal(size=(3000, 2))
    samples[206:] *= 100  # Just where the largest window ends, so that this forced break is real.
    log = make_log("a.sqlite", {"r": samples}, decimate=2, alpha=1e-6)
    before, analysis = log.read_bytes(), offline.analyze(log)
    analysis.report(tmp_path / "r.html")
    text, (done,) = words((tmp_path / "r.html").read_text("utf-8")), analysis.rechecked
    assert done.kept and done.removed
    for fate in ("kept", "removed"):
        assert all(f"r {at:,} {at / 50:.3f} {fate}" in text for at in getattr(done, fate))
    assert analysis.sequence.seconds.sum() == pytest.approx(60)
    assert offline.analyze(log, recheck=False).segments == read_log(log)[0].segments
    assert log.read_bytes() == before


def test_alarms_are_counted_by_kind_and_tracked_states_are_listed(make_log, switching, tmp_path):
    samples, truth = switching()
    model = offline.fit_states(samples, 50.0, labels=truth).named(["left", "right"])
    log = make_log("a.db", {"a": samples}, states=model, timescale=2.0)
    events = read_log(log)[0].events
    offline.analyze(log).report(tmp_path / "report.html")
    text = words((tmp_path / "report.html").read_text("utf-8"))
    count = sum(event.kind == "regime" for event in events)
    assert count > 1 and f"{count} alarms {count} regime" in text
    states = [event for event in events if event.kind == "state"]
    assert len(states) >= 8
    for one in states:
        assert f"{one.detected_index:,} {one.detected_time:.3f} {one.name} {one.time:.3f}" in text


def test_values_for_each_sample_run_through_a_final_gap(make_log, switching):
    samples = switching()[0]
    samples[-7:] = np.nan
    analysis = offline.analyze(make_log("a.sqlite", {"r": samples}))
    missing = np.isnan(samples[:, 0])
    np.testing.assert_array_equal(analysis.sequence.per_sample() < 0, missing)
    np.testing.assert_array_equal(np.isnan(analysis.spectra.per_sample()[0]), missing)


def test_logs_that_cannot_be_compared(make_log, switching):
    samples = np.c_[switching()[0], switching(1)[0]]
    plain, own = make_log("plain", {"a": samples}), make_log("own", {"a": samples}, pca=2)
    for first, name, options, cause in (
        (plain, "named", {"channels": "wxyz"}, "different channels"),
        (plain, "slow", {"decimate": 2}, "50 Hz and at 25 Hz"),
        (plain, "deep", {"order": 2}, "order 2"),
        (own, "other", {"pca": 2}, "pca_from="),
    ):
        with pytest.raises(InputError, match=cause):
            offline.analyze([first, make_log(name, {"b": samples[::-1]}, **options)], clusters=2)
    shared = offline.analyze([own, make_log("shared", {"a": samples[::-1]}, pca_from=own)])
    assert shared.channels == ("PC1", "PC2")
    assert {segment.recording for segment in shared.segments} == {"own: a", "shared: a"}


def test_figures_draw_what_they_are_given_on_the_given_axis(switching):
    samples = switching()[0]
    segments = offline.segment(samples, 50.0, test="analytic")
    tree, spectra = offline.cluster(segments), offline.Spectra(segments)
    ax = Figure().subplots()
    assert offline.plot.signal(samples, segments, tree.cut(), ax=ax) is ax
    breaks = [line[0, 0] for line in ax.collections[0].get_segments()]
    assert breaks == [segment.start / 50 for segment in segments[1:]]
    ax = offline.plot.dendrogram(tree, 3, ax=Figure().subplots())
    heights = [line[1, 1] for line in ax.collections[0].get_segments()]
    assert heights == tree.linkage[:, 2].tolist()
    assert [bar.get_width() for bar in ax.patches] == np.bincount(tree.cut(3)).tolist()
    ax = offline.plot.over_time(segments, spectra.growth_rates, ax=Figure().subplots())
    np.testing.assert_array_equal(ax.lines[0].get_ydata()[::3], spectra.growth_rates)
    model = tree.models()[0]
    ax = offline.plot.coupling(model, ax=Figure().subplots())
    np.testing.assert_allclose(ax.images[0].get_array(), (model.coupling - np.eye(2)) * 50)


def test_a_long_signal_is_drawn_in_bounded_size_with_its_spikes():
    samples = np.zeros(3_000_000)
    samples[1_234_567] = 1.0
    (line,) = offline.plot.signal(samples, rate=1000.0, ax=Figure().subplots()).lines
    assert len(line.get_xdata()) < 3000
    assert line.get_xdata()[line.get_ydata().argmax()] == pytest.approx(1234.6, abs=3)


def test_each_state_that_the_data_can_decide_on_has_its_own_colour():
    assert len({offline.plot.state_color(at) for at in range(-1, 16)}) == 17


@pytest.mark.parametrize(("last", "scale"), [(-45.678, "linear"), (-4567.8, "symlog")])
def test_the_stability_axis_has_round_ticks(make_log, switching, last, scale):
    (entry,) = entries_of([make_log("a.db", {"a": switching()[0]})], None)
    growth = [-31.234, -23.456, last]
    found = {"time": [1, 2, 3], "growth_rate": growth, "paper_growth_rate": growth, "error": 1.0}
    found["frequency"] = 5.0
    ax = Figure().subplots()
    stability._draw(entry, pd.DataFrame(found), ax)
    ticks = ax.get_yticks()
    assert len(ticks) > 2 and np.all(ticks % 5 == 0)
    assert ax.get_yscale() == scale
