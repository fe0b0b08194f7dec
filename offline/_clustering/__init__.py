"""Ward's tree of windows: how it is built, cut and saved, and how it labels new segments."""
