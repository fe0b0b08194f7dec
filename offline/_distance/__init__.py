"""The paper's dissimilarity between windows, and the common coordinates it is computed in."""
