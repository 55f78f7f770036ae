"""One window's steps, from observations and a background to an analysis."""
