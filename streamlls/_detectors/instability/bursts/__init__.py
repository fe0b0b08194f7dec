"""The instability alarm's test for bursts and its threshold, both of which need a baseline."""
