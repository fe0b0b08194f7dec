"""Parses delimited text into a table: its lines, dialect, header, rows and cells."""
