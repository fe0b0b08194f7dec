import re
import subprocess
import sys
from pathlib import Path

import pytest
from matplotlib.image import imread

pytestmark = pytest.mark.slow

COMMAND = [sys.executable, Path(__file__).parents[2] / "examples" / "closed_loop.py"]


def test_triggers_from_a_real_run_hold_the_oscillator_down(tmp_path):
    output = subprocess.check_output(COMMAND, cwd=tmp_path, text=True)
    triggers = re.findall(r"([\d.]+) s: unstable at ([\d.]+) Hz", output)
    assert len(triggers) >= 3
    # The growth rate passes zero at 5.33 s.
    assert all(float(time) > 5.33 and abs(float(hertz) - 10) < 3 for time, hertz in triggers)
    free, held = map(float, re.findall(r"the trigger: (\d+)", output))
    assert held < free / 3
    assert imread(tmp_path / "closed_loop.png").std() > 0.05


def test_an_earlier_picture_is_not_replaced_unasked(tmp_path):
    (tmp_path / "closed_loop.png").write_text("mine")
    result = subprocess.run(COMMAND, cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 2 and "exists already" in result.stderr
    assert (tmp_path / "closed_loop.png").read_text() == "mine"
