"""The time line and the states' cards, in a real browser."""

import base64
import re
from xml.etree import ElementTree

import numpy as np
import pytest

from streamlls import Marker, offline
from streamlls.offline._report.timeline import data
from tests.browser import WIDE, open_chromium
from tests.harness import until

pytestmark = pytest.mark.slow

PART = "return Bokeh.documents[0].get_model_by_name(arguments[0])"


@pytest.mark.parametrize("room", [7_000_000, 2000])
def test_it_goes_from_the_whole_to_the_samples_at_any_event(make_log, tmp_path, monkeypatch, room):
    from selenium.webdriver import ActionChains, Keys
    from selenium.webdriver.common.actions.wheel_input import ScrollOrigin

    monkeypatch.setattr(data, "_TILE_BYTES", room)
    random = np.random.default_rng(0)
    recordings = {name: random.normal(size=(20_000, 2)) + np.array([4000, 0]) for name in "ab"}
    markers = [Marker(label=f"</script>{at}", time=at / 50) for at in (3000, 17_001)]
    offline.analyze(make_log("a.db", recordings, markers=markers)).report(tmp_path / "r.html")
    with open_chromium(WIDE, f"--user-data-dir={tmp_path / 'profile'}") as chrome:

        def view():
            return [chrome.execute_script(f"{PART}.{end}", "time") for end in ("start", "end")]

        def press(*names):
            for name in names:
                chrome.execute_script(f"document.getElementById('timeline-{name}').click()")

        def shows(name, index):
            press("in", "in", "in", "in")
            dots = chrome.execute_script(f"{PART}.data", "samples")
            rows, heights = (np.reshape(dots[key], (2, -1))[0] for key in "xy")
            rows = (rows * 50).round().astype(int)
            assert index in rows and len(rows) < 20
            assert np.corrcoef(heights, recordings[name][rows, 0])[0, 1] > 0.999

        chrome.get((tmp_path / "r.html").as_uri())
        until(lambda: chrome.execute_script("return timeline.dataset.ready"))
        assert view() == [0, 400]
        press("next", "next")
        assert chrome.find_element("id", "timeline-event").text.endswith("</script>17001")
        shows("a", 17_001)

        press("whole")
        chrome.find_element("xpath", "//tr[td[1]='b' and td[2]='3,000']").click()
        until(lambda: view()[1] < 400)
        shows("b", 3000)

        plots, (start, end) = chrome.find_element("id", "timeline-plots"), view()
        ActionChains(chrome).click_and_hold(plots).move_by_offset(-30, 0).move_by_offset(
            -200, 0
        ).release().perform()
        until(lambda: view()[0] > start)
        ActionChains(chrome).key_down(Keys.CONTROL).scroll_from_origin(
            ScrollOrigin.from_element(plots), 0, 200
        ).key_up(Keys.CONTROL).perform()
        until(lambda: np.diff(view())[0] > 1.2 * (end - start))
        assert chrome.get_log("browser") == []
    assert ("single samples only within" in (tmp_path / "r.html").read_text("utf-8")) == (
        room < 9999
    )


def test_each_state_of_a_pose_has_a_card_with_its_rhythm_channels_and_skeleton(make_log, tmp_path):
    random, waving = np.random.default_rng(0), np.arange(4000) // 400 % 2
    pose = np.array([0, 0, 20, 0, 40, 0, 40, 15]) + random.normal(0, 0.3, (4000, 8))
    phase = np.cumsum(2 * np.pi * 4 / 50 + random.normal(0, 0.1, 4000))
    pose[:, 7] += 8 * waving * np.sin(phase)
    names = [f"{point}_{axis}" for point in ("tail", "back", "neck", "paw") for axis in "xy"]
    log = make_log("a.db", {"mouse": pose}, channels=names, trust="paw_y")
    model = offline.fit_states(pose, 50.0, labels=np.array(["still", "wave"])[waving])
    offline.analyze(log).report(tmp_path / "r.html", states=model)
    still, wave = re.findall(
        r"<article.*?</article>", (tmp_path / "r.html").read_text("utf-8"), re.S
    )
    assert "State wave" in wave and "5 visits" in wave and "most in paw_y" in wave
    assert float(re.search(r"is at ([\d.]+) Hz", wave)[1]) == pytest.approx(4, abs=0.2)

    def motion(card):
        svg = base64.b64decode(re.findall(r'base64,([^"]+)"', card)[1])
        frames = ElementTree.fromstring(svg).find(".//{*}animate").get("values").split(";")
        return np.array([re.findall(r"[\d.]+", frame) for frame in frames], float).std(axis=0).max()

    assert motion(wave) > 5 * motion(still)
