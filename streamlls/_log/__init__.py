"""The log: one SQLite file with the settings, samples and events of its recordings."""
