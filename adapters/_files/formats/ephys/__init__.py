"""Electrophysiology formats that are read through neo."""
