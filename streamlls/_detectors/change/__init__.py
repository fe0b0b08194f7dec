"""The change alarm: a scan of recent splits, with a threshold from a false-alarm budget."""
