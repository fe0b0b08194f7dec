"""The scripts that redraw the paper's figures run, and find what the paper found."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from matplotlib.image import imread

pytestmark = pytest.mark.slow


def run(name, folder, *words):
    script = Path(__file__).parents[2] / "examples" / f"{name}.py"
    output = subprocess.check_output([sys.executable, script, *words], cwd=folder, text=True)
    assert imread(folder / f"{name}.png").std() > 0.05
    return lambda pattern: [float(value) for value in re.findall(pattern, output)]


def test_lorenz(tmp_path):
    numbers = run("paper_lorenz", tmp_path)
    assert [purity >= 0.9 for purity in numbers(r"split: ([\d.]+)")] == [True, True]
    assert numbers(r"\(log\).* at ([\d.]+) Hz")[0] == 1.39
    assert numbers(r"origin: (\S+)/s")[0] > numbers(r"elsewhere: (\S+)/s")[0] + 1


def test_toy(tmp_path):
    numbers = run("paper_toy", tmp_path)
    false = numbers(r"(\d+)% of breaks")
    assert false == sorted(false, reverse=True)
    assert false[-1] < 50
    assert min(numbers(r"found (\d+)%")[-1], numbers(r"and (\d+)%")[-1]) >= 85


def test_worms(tmp_path, data):
    numbers = run("paper_worms", tmp_path, data / "costa2019" / "worm_tseries.h5")
    speeds = numbers(r"(\S+) cycles/s")
    assert (len(speeds), min(speeds) < -0.3, max(speeds) > 0.3) == (4, True, True)


def test_anaesthesia(tmp_path, data):
    (tmp_path / "cases").mkdir()
    for name in ("case22.mat", "case2.mat"):
        shutil.copy(data / "anaesthesia" / name, tmp_path / "cases")
    numbers = run("paper_anaesthesia", tmp_path, "cases")
    assert numbers(r"damped in \d of (\d)") == [2, 2, 2]
    assert numbers(r"damped in (\d)")[0] == 2


def test_population(tmp_path, data):
    worm = data / "kato2015"
    words = worm / "raw_full_data_worm_1.npz", "--labels", worm / "states_worm_1.npy"
    numbers = run("paper_population", tmp_path, *words, "--rate", "2.9")
    pairs = list(zip(numbers(r"mode (\S+) a"), numbers(r"(\S+) unbiased"), strict=True))
    assert len(pairs) >= 4 and all(paper < unbiased < 0.01 for paper, unbiased in pairs)
