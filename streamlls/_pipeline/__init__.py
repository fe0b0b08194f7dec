"""Joins a source or a recording to preprocessing, the detectors, the sinks and the log."""
