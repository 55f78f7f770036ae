"""A run's directory: its cycles, state, logs and provenance, and what happens when its config changes."""
