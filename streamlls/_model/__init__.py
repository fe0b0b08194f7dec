"""The local linear model, its sufficient statistics, and the kernels that sum and factor them."""

from streamlls._model.linear import LinearModel as LinearModel  # Old pickles look for it here.
