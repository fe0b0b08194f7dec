"""NWB 2 files. They are read as the HDF5 that they are, so an extension needs no package."""
