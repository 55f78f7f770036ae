"""Variational bias correction (VarBC)."""
