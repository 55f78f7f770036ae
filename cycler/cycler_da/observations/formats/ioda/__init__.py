"""JEDI's IODA files."""
