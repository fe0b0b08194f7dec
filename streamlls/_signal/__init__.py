"""What flows between the parts: events, chunks, recordings, and sources and sinks as seams."""
