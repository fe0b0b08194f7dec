"""A live run: what comes in, the threads that detect, and how far they lag."""
