"""Alarms, recovery, retention and hooks."""
