"""The smallest whole alarm, which test_seam.py adds to a copy of the package."""
