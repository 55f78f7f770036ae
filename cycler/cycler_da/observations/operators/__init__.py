"""Observation operators H: interpolation to each report's column, and then a step for each variable."""
