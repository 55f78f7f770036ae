"""Bogus tropical cyclones."""
