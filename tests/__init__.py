"""A package of its own, or a `tests` that a dependency installs would be imported instead."""
