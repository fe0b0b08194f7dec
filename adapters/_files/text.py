"""Delimited text."""

from dataclasses import replace

import pandas as pd

from streamlls.adapters._files import arrays
from streamlls.adapters._files.options import Options
from streamlls.adapters._files.series import Candidate


def candidates(path: str, options: Options) -> list[Candidate]:
    headed = pd.read_csv(path, header=None, nrows=1).select_dtypes("number").empty
    frame = pd.read_csv(path, header=0 if headed else None).select_dtypes("number")
    (found,) = arrays.candidates({"": arrays.in_memory(frame.to_numpy())}, options)
    if not headed or not found.load:
        return [found]
    series = replace(found.load(), columns=list(frame.columns))
    return [replace(found, load=lambda: series)]
