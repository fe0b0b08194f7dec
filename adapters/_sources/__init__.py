"""Live streams of samples."""
