"""Watch the least stable mode of an LSL stream, window by window.

streamlls replay recording.edf --to lsl:EEG --lsl-local
python examples/lsl_monitor.py lsl:EEG
"""

import argparse
from contextlib import suppress

from streamlls import Event, Pipeline, Segment, Status
from streamlls.adapters import CallbackSink, keep_lsl_local, open_source

parser = argparse.ArgumentParser(description="Print the leading mode of each window of a stream.")
parser.add_argument("address", help="such as lsl:EEG or 'lsl:?type=EEG'")
parser.add_argument("--network", action="store_true", help="look on other machines too")
arguments = parser.parse_args()

if not arguments.network:
    keep_lsl_local()  # Raises an error if LSL could not be kept to this machine.


def show(event: Event) -> None:
    if isinstance(event, Status):
        print(event.message, flush=True)
    elif isinstance(event, Segment) and event.model is not None and event.model.rank:
        growth, frequency = event.model.eigenvalues()[0].real, event.model.frequencies()[0]
        print(f"{event.start}-{event.stop}: {growth:+.2f}/s at {frequency:.2f} Hz", flush=True)


# A trigger sink gets no late events. This display should show them too, hence trigger=False.
sinks = [CallbackSink(show, trigger=False)]
with suppress(KeyboardInterrupt), Pipeline(sinks=sinks, test="analytic") as pipeline:
    pipeline.run(open_source(arguments.address, once=True))
