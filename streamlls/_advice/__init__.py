"""What ``inspect`` recommends and ``--auto`` applies: settings that were tried on a sample."""
