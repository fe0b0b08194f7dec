"""Reads files: finds a file's format, picks the wanted series, and works out what it holds.

A module of `formats` lists a file's contents as `Candidate` objects, and `choose` picks among them
by key. Each pick is loaded as a `Series`. `meaning` then separates its signals from its other
columns, and `assemble` settles its rate and channels and makes a `Recording`.
"""
