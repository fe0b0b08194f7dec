"""Estimates with their uncertainty: chance levels, unbiased stability and permutation tests."""
