"""The severity of each status state, for the terminal, the monitor and the report.

Detectors add their own states to these in `_detectors.registry`.
"""

# Nothing is wrong.
ROUTINE = frozenset(
    {
        *("compiling", "waiting", "connected", "ended", "markers", "sink"),
        *("components", "blanking", "columns", "units", "advice"),
        *("resumed", "caught up", "tests resumed", "sink resumed", "log resumed"),
        *("channel back", "not blind", "resuming"),
    }
)

# Samples, triggers or the log are being lost, or results are wrong. Any other state is a caution.
GRAVE = frozenset(
    {
        *("stalled", "disconnected", "rejected", "rate mismatch", "scale mismatch", "other sender"),
        *("blind", "bad channel", "missing", "tests skipped", "lagging"),
        *("withheld", "sink warning", "sink failed", "log failed"),
        *("chain", "capped"),
    }
)
