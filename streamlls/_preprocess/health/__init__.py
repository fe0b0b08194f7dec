"""Finds failing source channels before preprocessing, and reports when nothing can be detected."""
