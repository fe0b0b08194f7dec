"""The eigenvalues of many models, and how often they look unstable by chance."""
