"""Text in a CSV file that a spreadsheet will show, and never run as a formula."""

import re

# Text that already starts with apostrophes before such a character gets one more, so that
# `from_text` undoes `as_text` for every string.
_FORMULA = re.compile(r"'*[=+\-@\t\r]")


def as_text(text: str) -> str:
    """`text`, with a leading apostrophe if a spreadsheet would take it for a formula."""
    return f"'{text}" if _FORMULA.match(text) else text


def from_text(cell: str) -> str:
    """The text that `as_text` was given."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell
