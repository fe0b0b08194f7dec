"""Each recording's coarse epochs."""

import numpy as np

from streamlls._base.errors import InputError
from streamlls._base.words import counted
from streamlls._signal.events import Segment
from streamlls.offline import plot
from streamlls.offline._analysis import Analysis
from streamlls.offline._logs.entry import Entry
from streamlls.offline._pages.blocks import FULL, Block, Fold, Section, picture, table
from streamlls.offline._report.stability import MOST_RECORDINGS, ranking
from streamlls.offline._report.timeline.data import columns_of
from streamlls.offline._segmenting.epochs import epochs_of
from streamlls.offline._segmenting.recheck import Analysed
from streamlls.offline._spectra.spectra import Spectra

_COARSE = 10
_EPOCH_CHANNELS, _EPOCH_COMPONENTS = 32, 8


def epoch_section(analysis: Analysis, epochs: bool | int) -> Section:
    """Return the epochs of the first few recordings in `ranking`, if they were asked for."""
    entries, section = analysis._entries, Section("Epochs")
    ranked = [] if epochs is False else ranking(entries)
    for place, at in enumerate(ranked[:MOST_RECORDINGS]):
        blocks = _epochs(analysis, entries[at], None if epochs is True else epochs)
        section.blocks.extend([Fold(entries[at].title, blocks)] if place else blocks)
    if len(ranked) > MOST_RECORDINGS:
        section.blocks.append(
            f"This section shows {MOST_RECORDINGS} of the {len(entries):,} recordings, those with "
            "alarms first. --recordings chooses others."
        )
    return section


def _epochs(analysis: Analysis, entry: Entry, n_changes: int | None) -> list[Block]:
    analysed, rate = Analysed(entry.record), entry.record.rate
    components = _EPOCH_COMPONENTS if len(entry.channels) > _EPOCH_CHANNELS else None

    def partition(count: int | None) -> list[Segment]:
        timescale = entry.record.settings.get("timescale") if count is None else None
        whole = analysed.runs, entry.record.n_samples, analysed.rate
        try:
            return epochs_of(
                *whole, count, None, None, entry.order, components, analysed.stride, timescale
            )
        except InputError as error:
            raise InputError(f"epochs of {entry.title!r}: {error}") from None

    found = partition(n_changes)
    how = "as many as the data support" if n_changes is None else "with the changes asked for"
    if n_changes is None and (count := len(found) - len(analysed.runs)) > 3 * _COARSE:
        found = partition(_COARSE)
        how = f"with the best {_COARSE} changes (the data show {count:,} or more; see --n-changes)"
    spectra = Spectra([found], convention=analysis.spectra.convention, rate=rate)
    reading = (
        f"Lasting regimes, {how}"
        + (f", in {components} principal components" if components else "")
        + ". The two colours alternate, and have no other meaning."
    )
    samples = entry.samples(columns := columns_of(entry))
    names, shades = [entry.channels[column] for column in columns], np.arange(len(found)) % 2 - 1
    drawn = picture(
        f"{entry.title}: {counted(len(found), 'epoch')}",
        reading,
        lambda ax: plot.signal(
            samples, found, shades, rate=rate, channels=names, stride=entry.stride, ax=ax
        ),
        FULL,
        1.3 + 0.3 * max(len(columns), 3),
    )
    rows = zip(found, spectra.growth_rates, spectra.frequencies, strict=True)
    listing = table(
        "",
        "Each epoch's least stable mode, by least squares as in the paper.",
        ("first sample", "from (s)", "to (s)", "growth rate (1/s)", "frequency (Hz)"),
        ((e.start, f"{e.start / rate:.3f}", f"{e.stop / rate:.3f}", *mode) for e, *mode in rows),
    )
    return [drawn, Fold("Table of epochs", [listing])]
