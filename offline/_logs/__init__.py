"""Logged recordings as the analyses take them: gathered, named, compared and re-checked."""
