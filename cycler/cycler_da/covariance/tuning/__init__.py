"""Fitting B's amplitudes and length scales to innovations."""
