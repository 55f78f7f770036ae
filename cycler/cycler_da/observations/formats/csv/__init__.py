"""Observations in CSV files."""
