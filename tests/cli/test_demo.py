import re

from streamlls import State, Status, read_log
from streamlls.cli._demo.comparison import comparison
from streamlls.cli._demo.story import Stretch


def test_the_demo_shows_every_detector_and_replaces_nothing(command, tmp_path):
    folder = tmp_path / "streamlls-demo"
    folder.mkdir()
    (folder / "report.html").write_text("mine")
    said = command("demo").stderr
    assert "13 found, 0 missed, 0 false" in said

    (record,) = read_log(folder / "demo-2.db")
    assert record.complete and len(record.segments) > 20
    regimes = [event for event in record.events if event.kind == "regime"]
    assert [round(event.index / record.rate) for event in regimes] == [4, 8]
    states = [event.name for event in record.events if event.kind == "state"]
    assert states == ["forward", "reversed", "forward", "forward"]
    delay = 1000 * (regimes[0].detected_index / record.rate - 4)
    assert re.search(rf"regime +{delay:,.0f} ms", said)

    assert (folder / "report.html").read_text() == "mine"
    page = (folder / "report-2.html").read_text(encoding="utf-8")
    for shown in ("2 regime", "1 unstable", "Tracked states", "States against your labels"):
        assert shown in page


def test_the_comparison_owns_up_to_misses_and_false_events():
    def state(name, at):
        times = {"time": 0.0, "detected_time": 0.0}
        return State(state=0, previous=None, index=0, detected_index=at, name=name, **times)

    story = Stretch(1.0, "", "first", ("state a",)), Stretch(1.0, "", "second", ("regime",))
    events = [state("a", 50), state("a", 25), Status(state="no state", message="", index=250)]
    lines = [" ".join(line.split()) for line in comparison(story, events).strip().splitlines()]
    assert lines[1:-1] == [
        "0.0 s first (0 breaks)",
        "state a 100 ms",
        "state a 200 ms FALSE",
        "1.0 s second (0 breaks)",
        "no state 0 ms FALSE",
        "regime MISSED",
    ]
    assert lines[-1].startswith("1 found, 1 missed, 2 false.")
