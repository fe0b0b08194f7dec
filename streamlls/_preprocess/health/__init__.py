"""Judges the source channels before anything is done to them, and says when detection is blind."""
