"""Escaping text in CSV files, so that a spreadsheet shows it and never runs it as a formula."""

import re

# Text that already starts with apostrophes before such a character gets one more, so that
# `from_text` undoes `as_text` for every string.
_FORMULA = re.compile(r"'*[=+\-@\t\r]")


def as_text(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would take for a formula."""
    return f"'{text}" if _FORMULA.match(text) else text


def from_text(cell: str) -> str:
    """Undo `as_text`."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell
