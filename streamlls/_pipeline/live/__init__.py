"""The live driver: its reading loop, detection threads, status reports and remote control."""
