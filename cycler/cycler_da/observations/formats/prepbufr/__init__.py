"""NCEP's PREPBUFR: BUFR that is laid out by tables in the file itself, which ecCodes does not apply."""

from cycler_da.observations.formats.prepbufr.reader import read, recognises

__all__ = ["read", "recognises"]
