"""NWB 2 files. They are read as plain HDF5, so NWB extensions need no extra package."""
