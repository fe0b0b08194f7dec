import copy
import json
import pickle
import pickletools
import subprocess
import sys

import pytest

from streamlls._base.pickling import flatten, picklable, restore
from tests.released.test_3ba51ca import FOLDER, PICKLES, SAMPLES, comparison, fed, stored

pytestmark = pytest.mark.filterwarnings("ignore::streamlls.adapters.river.StatusWarning")


def our_modules(data):
    texts = (text for _, text, _ in pickletools.genops(data) if isinstance(text, str))
    return {text.split()[0] for text in texts if text.startswith("streamlls")}


@pytest.mark.parametrize("name", PICKLES)
def test_a_pickle_of_the_first_release_carries_on_as_that_release_did(name):
    old, then = pickle.loads(stored(name)), PICKLES[name]
    for estimator in (pickle.loads(pickle.dumps(old)), copy.deepcopy(old), old):
        found, expected = fed(estimator, SAMPLES[then["n_samples"] :]), copy.deepcopy(then["after"])
        # That release drew other surrogates. Stopped early, two p-values differ by about 0.008.
        for event, fields in zip(found, expected, strict=True):
            if name == "break" and event.kind == "break":
                assert event.p_value == pytest.approx(fields.pop("p_value"), abs=0.02)
        comparison(name)(found, expected)


@pytest.mark.parametrize("name", PICKLES)
def test_a_new_pickle_names_only_the_public_module(name):
    assert len(our_modules(stored(name))) > 1
    old = pickle.loads(stored(name))
    new = old.clone()
    fed(new, SAMPLES[:700])
    if name == "features":
        assert new.transform_one({})  # Its models now hold their fits.
    for estimator in (old, new):
        assert our_modules(pickle.dumps(estimator)) == {"streamlls.adapters.river"}


@pytest.mark.slow
def test_old_pickles_load_in_a_process_that_has_imported_nothing():
    script = (
        "import gzip, json, pickle, sys\n"
        "print(json.dumps([type(pickle.load(gzip.open(p))).__name__ for p in sys.argv[1:]]))"
    )
    paths = [FOLDER / f"{name}.pickle.gz" for name in PICKLES]
    found = json.loads(subprocess.check_output([sys.executable, "-c", script, *paths]))
    assert found == [then["class"] for then in PICKLES.values()]


def test_a_users_values_are_not_mistaken_for_tags():
    value = {("class", "Clock"): [("tuple", [1]), "dict", {"partial": ()}]}
    assert restore(flatten(value)) == value


def test_two_classes_cannot_share_a_name():
    with pytest.raises(TypeError, match="Clock"):
        picklable(type("Clock", (), {}))
