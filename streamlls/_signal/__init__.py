"""The types that the parts exchange: events, chunks, recordings, sources and sinks."""
