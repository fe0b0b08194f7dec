"""The live monitor: a page that asks a small server for frames, which are drawn from a log."""
