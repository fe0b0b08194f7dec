"""Segments, models and events as tables and as files for other programs."""
