"""The report's time line, which zooms and pans in the browser."""
