"""A list of segments that prints a summary."""

import numpy as np

from streamlls._base.display import Shown, Table
from streamlls._base.words import counted, shown
from streamlls._signal.events import Segment


class SegmentList(Shown, list[Segment]):
    """An ordinary list, except that it prints a summary and shows a table in notebooks."""

    def __repr__(self) -> str:
        lengths = [one.stop_time - one.start_time for one in self if one.model is not None]
        usual = f", usually of {shown(float(np.median(lengths)))} s" if lengths else ""
        return f"<{counted(len(self), 'segment')}; {len(lengths):,} with a model{usual}>"

    def _table(self) -> Table:
        header = "start", "stop", "start_time", "stop_time", "reason"
        return header, ([getattr(one, name) for name in header] for one in self)
