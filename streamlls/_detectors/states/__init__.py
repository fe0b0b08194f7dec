"""The state tracker: estimates a stream's present state from its past samples alone."""
