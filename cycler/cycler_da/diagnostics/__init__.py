"""Diagnostics that explain why a stored run behaves as it does. They write to the run's diagnostics/."""
