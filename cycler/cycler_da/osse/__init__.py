"""Observing system simulation experiments (OSSEs): nature runs and their synthetic observations."""
