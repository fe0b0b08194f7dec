"""Files on disk: who may write them, how to write them whole, and how to open a log."""
