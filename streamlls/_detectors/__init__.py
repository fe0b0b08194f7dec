"""The five detectors, one to a folder, and the code that they share.

The rest of the package knows a detector only through `plugin`, `wording` and the `Runner`.
`registry` lists the plugins. `detector` and `alarm` hold the base classes.
"""
