"""The segmenter, the paper's method: a window grows until its model stops fitting."""
