"""Synthetic observations: where and when they are made, and their errors."""
