"""Divides whole recordings: into segments, with forced breaks re-checked, or into epochs."""
