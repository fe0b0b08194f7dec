"""Code that all transports share: addresses, stalls, and the order, loss and age of samples."""
