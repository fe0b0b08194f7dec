"""The instability alarm: tests of whether a mode of the recent signal is growing."""
