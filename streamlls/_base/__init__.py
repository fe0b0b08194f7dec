"""Errors, array checks, wording, options and the kernel compiler: nothing of the method."""
