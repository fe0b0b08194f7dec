"""A module for each format, whose ``candidates`` lists the series that a file holds."""
