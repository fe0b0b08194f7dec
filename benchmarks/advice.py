"""What ``segment --auto`` gives on every real recording, beside the default settings.

The advice is tried on a sample with the analytic test; here the whole recording goes through the
real command, with the test that it chooses.
"""

import contextlib
import io
import re
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks._measure import data_folder
from benchmarks._recordings import RECORDINGS
from streamlls import offline, read_log
from streamlls.cli import main as streamlls


def at_minimum(log: Path) -> tuple[int, float]:
    """Return how many windows have a model, and the share that closed at the minimum."""
    short = []
    for record in read_log(log):
        given = record.settings
        for part in record.segments:
            if (model := part.model) is not None:
                usual = max(10, (model.order + 1) * (model.n_channels + 1))
                least = (given["min_window"] or usual) * given["decimate"]
                short.append(part.stop - part.start <= least)
    return len(short), float(np.mean(short)) if short else np.nan


def segment(file: Path, flags: list[str], log: Path) -> str:
    """Run the command, and return what it said."""
    with contextlib.redirect_stderr(said := io.StringIO()):
        if streamlls(["segment", str(file), *flags, "-o", str(log), "--overwrite"]):
            raise RuntimeError(said.getvalue())
    return said.getvalue()


def main(patterns: list[str]) -> None:
    """Print a line for each recording, and the totals."""
    if (data := data_folder()) is None:
        return
    shares = []
    print(f"{'recording':44}{'windows':>8}{'--auto':>8}{'default':>8}  advice")
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "x.db")
        for pattern in patterns or RECORDINGS:
            for file in sorted(data.glob(pattern)):
                flags = RECORDINGS[pattern].split()
                segment(file, [*flags, "--test", "analytic"], log)
                plain = at_minimum(log)[1]
                said = re.findall(
                    r"^advice: using (.*)", segment(file, [*flags, "--auto"], log), re.M
                )
                count, share = at_minimum(log)
                advice = said[0].split(";")[0] if share < 0.5 else said[0].split("sample, ")[-1]
                name = str(file.relative_to(data))[:43]
                print(f"{name:44}{count:8,}{share:8.0%}{plain:8.0%}  {advice}", flush=True)
                shares.append((share, plain))
                if "worm_fnn" in pattern:
                    labels = offline.analyze(log, clusters=4).tree.cut(4)
                    print(f"    its four clusters hold {np.bincount(labels[labels >= 0]).tolist()}")
    useful = (np.array(shares) < 0.5).sum(axis=0)
    print(f"under half at the minimum: {useful[0]} of {len(shares)}; by default {useful[1]}")


if __name__ == "__main__":
    main(sys.argv[1:])
