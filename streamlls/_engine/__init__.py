"""Turns processed samples into events, in order. Nothing here has a thread, a clock or a file."""
