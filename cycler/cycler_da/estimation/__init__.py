"""Error statistics from runs and from users' files."""
