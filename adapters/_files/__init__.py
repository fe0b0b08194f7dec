"""File readers.

A format's module lists what a file holds as `Candidate`s. `choose` picks among them by key, each
pick loads as a `Series`, and `assemble` settles its rate and channels and makes it a `Recording`.
"""
