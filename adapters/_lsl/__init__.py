"""Lab Streaming Layer: its source, marker source, sink and replay outlet."""
