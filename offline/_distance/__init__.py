"""How unlike two windows are: their common coordinates, and the paper's dissimilarity."""
