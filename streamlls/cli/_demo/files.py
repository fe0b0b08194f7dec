"""Names the files that the demo writes, so that it never replaces one."""

import itertools
import os
from pathlib import Path

from streamlls._base.errors import InputError

_RATS = 5  # The last is kept for the loop, and the others are learnt from.


class Files:
    """The demo's files in one folder. ``rats`` holds each rat's recording and labels."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        names = [f"rat{number}" for number in range(1, _RATS + 1)]
        self.rats = [(folder / f"{name}.csv", folder / f"{name}.tsv") for name in names]
        self.states, self.scores = folder / "seizure.states", folder / "scores.html"
        self.log, self.report = folder / "demo.db", folder / "report.html"

    def any_exists(self) -> bool:
        """Whether any of the names is taken."""
        paths = *itertools.chain(*self.rats), self.states, self.scores, self.log, self.report
        return any(map(os.path.lexists, paths))


def free_files(folder: Path) -> Files:
    """Create the folder. If it has any of the demo's files, use a new folder inside it."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; name a folder with -o")
    if Files(folder).any_exists():
        inner = (folder / f"run-{count}" for count in itertools.count(2))
        folder = next(itertools.filterfalse(os.path.lexists, inner))
    folder.mkdir(parents=True, exist_ok=True)
    return Files(folder)
