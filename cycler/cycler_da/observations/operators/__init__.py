"""Observation operators: interpolation to each report's column, and then each variable's own step."""
