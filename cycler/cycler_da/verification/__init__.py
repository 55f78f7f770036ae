"""Verification: scores against the truth, observations and analyses, and statistics of departures."""
