"""The names and records in a run's directory that can be read without its config."""
