"""The cycle, and the commands that drive it."""
