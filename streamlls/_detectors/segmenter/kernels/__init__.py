"""The segmenter's compiled loops: growing a window, and drawing its surrogates."""
