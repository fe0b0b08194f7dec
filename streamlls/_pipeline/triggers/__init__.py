"""Delivers events to sinks, and decides and records whether each trigger is sent."""
