"""The state tracker: a state model's probabilities, from the past alone."""
