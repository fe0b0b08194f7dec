"""The detectors, a folder each, and what they share.

`plugin`, `wording` and the `Runner` are all that the rest of the package knows of a detector.
`registry` lists the plugins. `detector` and `alarm` are the base classes.
"""
