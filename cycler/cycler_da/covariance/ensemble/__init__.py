"""Localised ensemble covariances and hybrids."""
