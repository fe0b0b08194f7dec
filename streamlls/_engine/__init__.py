"""Turns processed samples into events, in order. It uses no threads, clocks or files."""
