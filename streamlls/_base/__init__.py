"""General helpers that know nothing of the method: errors, array checks, wording, compilation."""
