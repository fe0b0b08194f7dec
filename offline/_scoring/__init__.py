"""Scores firings against marked episodes: matching, folds, intervals and chance levels."""
