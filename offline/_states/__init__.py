"""Fits a switching linear model: from trees of windows, or from the user's labels."""
