"""The page in headless Chromium, served by the real command."""

import io
import json
import os
import re
import subprocess
import sys
from contextlib import contextmanager
from urllib.parse import urlsplit

import numpy as np
import pytest
from matplotlib.image import imread

from streamlls import Marker, Status, simulate
from tests.browser import WIDE, open_chromium
from tests.logged import Script, segment, switch, until

pytestmark = pytest.mark.slow

pytest.importorskip("bokeh")

RING = simulate.switching_var([simulate.rotation(0.95, 0.6)], [1000], seed=0).samples
HOSTILE = ["<img src=x onerror=\"document.title='x'\">", r"$$\frac{a}{b}$$", r"\(x\) &amp; </ol>"]
RED_BAND = "442b32"


@pytest.fixture(scope="module")
def chromium():
    with open_chromium(WIDE) as browser:
        yield browser


@pytest.fixture
def browser(chromium):
    chromium.get("data:,")
    chromium.get_log("browser"), chromium.get_log("performance")
    return chromium


@contextmanager
def monitor(path, port=0):
    words = [sys.executable, "-m", "streamlls", "monitor", path, "--wait", "--port", str(port)]
    # A user's own setting must not send the page elsewhere for its scripts.
    environment = {**os.environ, "BOKEH_RESOURCES": "cdn"}
    with subprocess.Popen(words, stderr=subprocess.PIPE, text=True, env=environment) as process:
        try:
            yield process.stderr.readline().split()[1]
        finally:
            process.terminate()
        assert process.stderr.read() == ""


def texts(browser, selector):
    script = "return [...document.querySelectorAll(arguments[0])].map((e) => e.textContent)"
    return browser.execute_script(script, selector)


def says(browser, selector, *expected):
    until(lambda: texts(browser, selector) == list(expected))


def drawn(browser, name, column):
    return browser.execute_script(f"return [...named('columns:{name}')[0].data.{column}]")


def pixels(browser, plot, colour):
    picture = imread(io.BytesIO(browser.find_element("id", plot).screenshot_as_png))
    return (abs(picture[..., :3] * 255 - list(bytes.fromhex(colour))) < 12).all(axis=2).sum()


def complaints(browser):
    said = [entry["message"] for entry in browser.get_log("browser") if entry["level"] != "INFO"]
    # Bokeh 3.10 warns when it removes one of its own text views twice.
    return [text for text in said if not re.search("PlainTextView.*already destroyed", text)]


def test_the_page_follows_a_run_and_loads_nothing_from_elsewhere(browser, tmp_path):
    with Script(tmp_path / "run.db") as log, monitor(log.path) as url:
        browser.get(url)
        says(browser, "#tile-stream b", "Waiting")
        log.start(growth_rate=0.0).health(1000, 0.02, 5, 0)
        log.write(RING, *(segment(at, at + 100, RING[at : at + 100]) for at in range(0, 1000, 100)))
        says(browser, "#tile-losses b", "5 samples")
        until(lambda: len(drawn(browser, "leading", "x")) == 10)
        until(lambda: pixels(browser, "signals", "6cb6ff") > 500)
        until(lambda: pixels(browser, "modes", "e6ebf2") > 40)
        until(lambda: pixels(browser, "growth", "e6ebf2") > 40)
        assert pixels(browser, "signals", RED_BAND) == 0

        log.write(RING[:300], switch(True, 1100))
        says(browser, "#tile-trigger.bad b", "Unstable")
        until(lambda: pixels(browser, "signals", RED_BAND) > 5000)
        assert browser.execute_script("return named('limits:time')[0].end") == 13
        says(browser, "#state.bad b", "Log behind")
        log.end()
        says(browser, "#tile-stream b", "Ended")
        log.start("second", channels="xyz")
        says(browser, "#channels b", "x", "y", "z")
        assert texts(browser, "#name") == ["second"] and drawn(browser, "unstable", "x0") == []
        assert complaints(browser) == []

    traffic = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    asked = {m["params"]["request"]["url"] for m in traffic if "request" in m["params"]}
    assert f"{url}bokeh.js" in asked
    assert all(address.startswith((url, "data:")) for address in asked)


def test_names_stay_text(browser, tmp_path):
    with Script(tmp_path / "run.db") as log, monitor(log.path) as url:
        log.start(HOSTILE[0], channels=HOSTILE).write(
            RING[:, [0, 1, 0]],
            *(Marker(label=text, time=1.0 + at) for at, text in enumerate(HOSTILE)),
            *(Status(state=text, message=text) for text in HOSTILE),
        )
        browser.get(url)
        says(browser, "#channels b", *HOSTILE)
        assert texts(browser, "#name") == HOSTILE[:1] and HOSTILE[0] in browser.title
        assert texts(browser, "#events span") == HOSTILE[::-1]
        assert drawn(browser, "markers", "text") == HOSTILE
        assert texts(browser, "img") == []
        # A canvas holds no text to read back, so note what is painted on it.
        browser.execute_script("""
            window.painted = [];
            const {fillText} = CanvasRenderingContext2D.prototype;
            CanvasRenderingContext2D.prototype.fillText = function (text, ...rest) {
              painted.push(text);
              fillText.call(this, text, ...rest);
            };""")
        log.write(RING[:10, [0, 1, 0]])
        until(lambda: set(HOSTILE) <= set(browser.execute_script("return painted")))
        assert complaints(browser) == []


def test_at_a_phones_width_nothing_is_cut_off(browser, tmp_path):
    name = "left hippocampus, shank 2, deepest contact"
    phone = {"width": 360, "height": 740, "deviceScaleFactor": 1, "mobile": True}
    with Script(tmp_path / "run.db") as log, monitor(log.path) as url:
        log.start("x" * 150, channels=(name, "b"), growth_rate=0.0).write(RING)
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
        try:
            browser.get(url)
            says(browser, "#channels b", name, "b")
            assert browser.execute_script("return document.documentElement.scrollWidth") == 360
            label, plot = (
                browser.find_element("css selector", s).rect for s in ("#channels b", "#signals")
            )
            assert label["x"] + label["width"] <= 360 and plot["height"] > 300 < plot["width"]
        finally:
            browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})


def test_the_controls_work_and_the_page_outlives_its_monitor(browser, tmp_path):
    with Script(tmp_path / "run.db") as log:
        log.start(channels=map(str, range(18))).write(np.tile(RING, 9))
        with monitor(log.path) as url:
            browser.get(url)
            says(browser, "#channels b", *map(str, range(16)))
            browser.find_element("css selector", "#page option[value='1']").click()
            browser.find_element("css selector", "#span option[value='2']").click()
            says(browser, "#channels b", "16", "17")
            until(lambda: browser.execute_script("return named('limits:time')[0].start") == 8)
            assert not browser.find_element("id", "arm").is_displayed()
            browser.find_element("id", "freeze").click()
            says(browser, "#moment", "frozen at 0:10")
            log.write(np.tile(RING, 9)).end()
            says(browser, "#tile-stream p", "after 0:20")
            assert browser.execute_script("return named('limits:time')[0].end") == 10
            browser.find_element("id", "freeze").click()
            until(lambda: browser.execute_script("return named('limits:time')[0].end") == 20)
    banner = browser.find_element("id", "offline")
    until(lambda: "Not live" in banner.text)
    with Script(log.path) as log, monitor(log.path, urlsplit(url).port):
        log.start("next day")
        says(browser, "#name", "next day")
        assert "New recording" in browser.find_element("id", "announcement").text
        until(lambda: not banner.is_displayed())
