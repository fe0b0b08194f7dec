"""Reads files: which format one has, which of its series is wanted, and what that series means.

A module of `formats` lists what a file holds as `Candidate`s. `choose` picks among them by key,
each pick loads as a `Series`, `meaning` sorts its columns, and `assemble` settles its rate and
channels and makes a `Recording`.
"""
