"""The outputs that describe a cycle: its summary, its feedback and its scores."""
