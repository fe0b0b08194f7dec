"""Scores a detector's firings against marked episodes, with folds, intervals and chance levels."""
