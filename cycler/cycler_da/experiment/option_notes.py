"""Notes on keys that are valid but do not do what a user would expect."""

from cycler_da.experiment.config import SharedConfig


def option_notes(config: SharedConfig) -> list[str]:
    """One message for each key that has no effect, or that changes the default of another."""
    return []
