"""Keeping a run healthy: alarms, recovery from blow-ups, retention, hooks and status."""
