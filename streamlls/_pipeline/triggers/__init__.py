"""Gets events to the sinks, and decides and records the fate of each trigger."""
