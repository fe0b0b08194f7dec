"""The state tracker: which of a state model's states holds, from the past alone."""
