"""Observation operators of remote sensing."""
