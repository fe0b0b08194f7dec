"""Results laid out in time: sequences of states, and averages around events."""
