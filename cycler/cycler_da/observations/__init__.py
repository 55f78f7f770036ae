"""Observations, from files through quality control and thinning to feedback."""
