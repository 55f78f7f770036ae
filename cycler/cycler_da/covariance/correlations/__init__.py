"""Correlation models, as square roots and as structure functions."""
