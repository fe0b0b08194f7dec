"""What ``streamlls demo`` simulates, and how its events are compared with the truth."""
