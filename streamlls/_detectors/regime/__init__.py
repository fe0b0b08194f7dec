"""The regime alarm: local models at several time scales, and their neighbours' votes on a split."""
