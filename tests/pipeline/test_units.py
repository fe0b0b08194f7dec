"""What was learnt in one unit applies in another, or the mismatch is reported."""

from dataclasses import replace

import numpy as np
import pytest

from streamlls import InputError, StateModel, offline, read_log, simulate
from tests.recordings import processed, recording

TURNS = [simulate.rotation(0.9, angle) for angle in (0.3, -0.9)]
MICROVOLTS = 10 * simulate.switching_var(TURNS * 2, [1500] * 4, seed=1).samples


def in_unit(unit, stated=True):
    source = recording(MICROVOLTS * {"uV": 1, "mV": 1e-3, "V": 1e-6}[unit])
    return replace(source, units=(unit, unit) if stated else ())


@pytest.fixture(scope="module", params=["tree", "model", "components", "baseline"])
def learnt(request, tmp_path_factory):
    """The options that apply something learnt in volts, by way of its file."""
    folder = tmp_path_factory.mktemp("volts")
    processed(
        in_unit("V"), log := folder / "v.db", **{"pca": 2} if request.param == "components" else {}
    )
    if request.param == "components":
        return {"pca_from": log}
    if request.param == "baseline":
        return {
            "baseline": replace(in_unit("V"), chunks=recording(1e-6 * MICROVOLTS[:1500]).chunks)
        }
    analysis = offline.analyze(log, clusters=2)
    if request.param == "tree":
        analysis.tree.save(folder / "tree")
        return {"states": offline.Tree.load(folder / "tree").states()}
    analysis.fit_states(2).save(folder / "model")
    return {"states": StateModel.load(folder / "model")}


def outcome(events):
    """The decisions, the first model's noise, and whether a mismatch was reported."""
    decided = [
        (e.kind, e.index, getattr(e, "state", 0)) for e in events if e.kind in ("state", "change")
    ]
    model = next(event.model for event in events if event.kind == "segment")
    said = any(getattr(event, "state", None) == "scale mismatch" for event in events)
    return decided, round(float(np.log10(np.trace(model.noise_cov))), 3), said


def test_known_units_are_converted(learnt):
    truth = outcome(processed(in_unit("V"), **learnt))
    assert not truth[2] and (len(truth[0]) >= 3 or "pca_from" in learnt)
    assert outcome(processed(in_unit("uV"), **learnt)) == truth
    given = outcome(processed(in_unit("mV", stated=False), units="mV", **learnt))
    # A baseline is read anew, so it is the one to be converted.
    assert given == (truth[0], pytest.approx(truth[1] + 6 * ("baseline" in learnt)), False)


@pytest.mark.parametrize("unit", ["uV", "mV", "V"])
def test_unknown_units_of_another_scale_are_reported(learnt, unit):
    assert outcome(processed(in_unit(unit, stated=False), **learnt))[2] == (unit != "V")


def test_logs_keep_their_units_and_are_not_compared_across_them(tmp_path):
    logs = [tmp_path / name for name in "abc"]
    processed(in_unit("V"), logs[0])
    processed(in_unit("uV"), logs[1])
    with pytest.raises(InputError, match="again with units='V'"):
        offline.analyze(logs[:2])
    processed(read_log(logs[1]), logs[2], units="V")
    [record] = read_log(logs[2])
    assert (record.units, record.notes) == (("V", "V"), ("Units: converted uV to V.",))
    np.testing.assert_allclose(record.samples, 1e-6 * MICROVOLTS)
    assert len(offline.analyze(logs[::2]).recordings) == 2


def test_an_artefact_limit_keeps_its_meaning_or_is_refused(tmp_path):
    processed(in_unit("V"), tmp_path / "v.db", pca=2)
    spiked = MICROVOLTS.copy()
    spiked[3000] += 5000
    source = replace(recording(spiked), units=("uV", "uV"))
    options = {"pca_from": tmp_path / "v.db", "artefact_limit": 1000}
    events = processed(source, tmp_path / "a.db", units="uV", **options)
    assert [event.start for event in events if event.kind == "gap"] == [3000]
    assert read_log(tmp_path / "a.db")[0].settings["artefact_limit"] == pytest.approx(1e-3)
    with pytest.raises(InputError, match="unit of artefact_limit"):
        processed(source, **options)
