"""Minimisers of the quadratic cost of an inner loop."""
