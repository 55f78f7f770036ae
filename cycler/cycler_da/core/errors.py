"""Failures that the user can act on. Each carries the command's exit status."""

import difflib
from collections.abc import Iterable


class CyclerError(Exception):
    """A failure whose message names the file, line or key, the cause, and what to do about it."""

    exit_status = 1


class CycleError(CyclerError):
    """A cycle could not be finished."""


class BlowUpError(CycleError):
    """A forecast or an analysis has gone unstable. A suite may recover from this."""


class InputError(CyclerError):
    """The config or an input file is wrong."""

    exit_status = 2


class WildValuesError(InputError):
    """A field's values are impossible for its unit. In a run's own forecast this means a blow-up."""


class TryLaterError(CyclerError):
    """Another run holds the directory, or an input has not arrived."""

    exit_status = 75


class BusyError(TryLaterError):
    """Another run holds the directory."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return the end of a message about an unknown word: the nearest choice, or else all the choices."""
    ordered = sorted(choices)
    nearest = difflib.get_close_matches(word.lower(), ordered, n=1)
    return f"did you mean '{nearest[0]}'?" if nearest else f"choose from {', '.join(ordered)}"
