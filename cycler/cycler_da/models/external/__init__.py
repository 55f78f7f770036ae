"""Models whose state is a user's gridded file."""
