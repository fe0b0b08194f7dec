"""Destinations for events."""
