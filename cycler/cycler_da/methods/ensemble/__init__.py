"""Ensemble Kalman filters, inflation, and the ensembles of hybrids."""
