"""Parsing text and numbers from cells, as people and spreadsheets write them."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from cycler_da.core.arrays import Array, Indices
from cycler_da.core.limits import LONGEST_WORD
from cycler_da.core.text import excerpt
from cycler_da.core.units import conversion, is_everyday
from cycler_da.io.system.spreadsheet import from_text
from cycler_da.observations.formats.quantities import without_unused_categories
from cycler_da.observations.formats.sheet.columns import Sheet
from cycler_da.observations.formats.sheet.names import TEXT, si_unit

# The commonest marks for a missing value. `_MISSING` also matches rarer ones, in any letter case.
MISSING_MARKS = ("", "nan", "NaN", "NA", "N/A", "n/a", "#N/A", "null", "NULL", "None", "M", "-", "--", "?")
_MISSING = re.compile(
    r"[-–—?.*/]*|-?nan|#?n[/.]?a\.?|n\.?d\.?|null|none|nil|mm?|miss(ing)?|#[a-z/0]+[!?]", re.I
)
_HEMISPHERES = {"latitude": "NS", "longitude": "EW"}
_ANGLE = re.compile(
    r"([NSEW]?) ?([\d.,]+) ?(?:[°o] ?(?:([\d.,]+) ?['′] ?(?:([\d.,]+) ?(?:\"|''|′′))?)?)? ?([NSEW]?)"
)
_NUMBER = re.compile(r"([+-]?(?:[\d.,]+(?:e[+-]?\d+)?|inf(?:inity)?)) ?([^\d\s.,+-].*)?", re.I)
_SPACED_THOUSANDS = re.compile(r"^[+-]?[1-9]\d{0,2}(?:[ '’]\d{3})+(?!\d)")
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+(?:\{other}\d*)?")
    for mark, other in (".,", ",.")
}


def distinct(values: pd.Series) -> tuple[Indices, list[str]]:
    """Return a code for each row and the text of each code, so that each distinct cell is parsed once."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        column = without_unused_categories(values.array)
        return column.codes, list(map(str.strip, column.categories.to_numpy()))
    codes, uniques = pd.factorize(values.to_numpy(), use_na_sentinel=False)
    return codes, [(cell if type(cell) is str else _as_text(cell)).strip() for cell in uniques.tolist()]


def text(sheet: Sheet, name: str, clean: Callable[[str], str] = str) -> pd.Categorical:
    """Return a text column with `clean` applied to each cell. A missing column counts as empty cells."""
    if name not in sheet.columns:
        return pd.Categorical.from_codes(np.zeros(len(sheet), np.int8), pd.Index([clean("")], dtype=object))
    codes, cells = distinct(sheet.columns[name].values)
    joined = "".join(cells)
    if not joined.isascii() or "'" in joined:
        cells = [unicodedata.normalize("NFC", from_text(cell)) for cell in cells]
    cleaned = list(map(clean, cells))
    merged, categories = pd.factorize(np.array(cleaned, object))
    return pd.Categorical.from_codes(merged.take(codes), pd.Index(categories, dtype=object), validate=False)


def numbers(sheet: Sheet, name: str) -> tuple[Array, str]:
    """Return a column's numbers, with NaN for missing values, and its unit if one is given."""
    column = sheet.columns[name]
    if column.values.dtype.kind in "fiub":
        values, unit = column.values.to_numpy(float, na_value=np.nan, copy=True), column.unit
    else:
        values, unit = _numbers_from_text(sheet, name)
    if name not in _HEMISPHERES:  # A mark such as 99 is also a longitude.
        for mark in sheet.content.options.missing_values:
            if re.fullmatch(r"[+-]?\d+([.,]\d*)?([eE][+-]?\d+)?", mark):
                number = float(mark.replace(",", "."))
                if column.values.dtype == np.float32:
                    number = float(np.float32(number))
                values[values == number] = np.nan
    return values, unit


def _as_text(cell: Any) -> str:
    if isinstance(cell, bytes):
        return cell.decode(errors="replace")
    if isinstance(cell, float):
        return "" if np.isnan(cell) else f"{cell:.0f}" if cell.is_integer() else str(cell)
    return "" if cell is None or cell is pd.NA else str(cell)


def _numbers_from_text(sheet: Sheet, name: str) -> tuple[Array, str]:
    """Parse text cells as numbers, allowing units, thousands separators and decimal commas."""
    codes, cells = distinct(sheet.columns[name].values)
    marks = {mark.casefold() for mark in sheet.content.options.missing_values}
    if name in _HEMISPHERES:
        marks = {mark for mark in marks if not re.search(r"\d", mark)}
    unit = sheet.columns[name].unit
    figures = []
    for code, cell in enumerate(cells):
        figure, cell_unit = ("", "") if cell.casefold() in marks else _split(cell, name)
        unit = unit or cell_unit
        if figure is None or (cell_unit and not _is_same_unit(cell_unit, unit)):
            raise sheet.refuse(name, codes == code, _not_a_number(cell, unit if cell_unit else ""))
        figures.append(figure)
    decimal = None
    plain = []
    for code, figure in enumerate(figures):
        grouping = next((mark for mark in ".," if _GROUPED[mark].fullmatch(figure)), "")
        # In 50.000, the point may be a decimal mark or a thousands separator.
        if grouping and len(re.findall("[.,]", figure)) == 1:
            decimal = decimal or (_decimal_mark(sheet, figures) if _can_hold_thousands(name) else ".,")
            if not decimal:
                raise sheet.refuse(name, codes == code, _could_be_either(figure, grouping))
            grouping = "" if grouping in decimal else grouping
        plain.append((figure.replace(grouping, "") if grouping else figure).replace(",", ".") or "nan")
    values = pd.to_numeric(pd.Series(plain, dtype=object), errors="coerce").to_numpy(float)
    for code in np.flatnonzero(np.isnan(values)).tolist():
        if figures[code]:
            raise sheet.refuse(name, codes == code, _not_a_number(cells[code], ""))
    return values[codes], unit


def _split(cell: str, name: str) -> tuple[str | None, str]:
    """Split a cell into its figure and any unit. The figure is empty if missing, and None if not a number."""
    if len(cell) > LONGEST_WORD:
        return None, ""
    cell = re.sub(r"^[−–](?=.)", "-", unicodedata.normalize("NFKC", from_text(cell)))
    if _MISSING.fullmatch(cell):
        return "", ""
    if name in _HEMISPHERES and re.search("[NSEWnsew](?![-+\\d])|^[NSEW]|[°º]", cell):
        return _angle(cell, _HEMISPHERES[name]), ""
    cell = _SPACED_THOUSANDS.sub(lambda match: re.sub("[ '’]", "", match[0]), cell)
    match = _NUMBER.fullmatch(cell)
    if not match or (match[2] and not is_everyday(match[2], si_unit(name))):
        return None, ""
    return match[1], match[2] or ""


def _angle(cell: str, hemispheres: str) -> str | None:
    """Convert an angle such as 45.2N, W 70.1 or 45°12'N to signed decimal degrees, or return None."""
    match = _ANGLE.fullmatch(cell.removeprefix("-").upper().replace("O", "o"))
    side = match[1] + match[5] if match else ""
    if not match or len(side) > 1 or side not in hemispheres or (side and cell.startswith("-")):
        return None
    sign = "-" if side == hemispheres[1] or cell.startswith("-") else ""
    if not match[3]:
        return sign + match[2]
    try:
        degrees, minutes, seconds = (float(part.replace(",", ".")) for part in match.groups("0")[1:4])
    except ValueError:
        return None
    return f"{sign}{degrees + minutes / 60 + seconds / 3600:.8f}" if max(minutes, seconds) < 60 else None


def _is_same_unit(unit: str, other: str) -> bool:
    return is_everyday(unit, other) and conversion(unit, other) == (1, 0)


def _can_hold_thousands(name: str) -> bool:
    """Return whether a column's values can be large enough to have thousands separators."""
    return name == "value" or (si_unit(name) in ("Pa", "m") and not name.endswith("_error"))


def _decimal_mark(sheet: Sheet, figures: list[str]) -> str:
    """Return the decimal mark that the column's figures show, or else the file's. It is empty if unclear."""
    marks = _certain_marks(figures, True)
    if not marks:
        marks = set(sheet.decimal_marks)
        for name, column in sheet.columns.items():
            if name not in TEXT and column.values.dtype.kind not in "fiub":
                others = (_split(cell, name)[0] or "" for cell in distinct(column.values)[1])
                marks |= _certain_marks(others, _can_hold_thousands(name))
    if not marks:
        return sheet.default_decimal_mark
    return marks.pop() if len(marks) == 1 else ""


def _certain_marks(figures: Iterable[str], is_large: bool) -> set[str]:
    """Return the marks that these figures prove to be decimal marks."""
    marks = set()
    for figure in figures:
        for mark, other in (".,", ",."):
            if mark in figure and not (is_large and _GROUPED[mark].fullmatch(figure)):
                marks.add(mark)
            elif figure.count(mark) > 1:
                marks.add(other)
    return marks


def _not_a_number(cell: str, unit: str) -> str:
    if unit:
        return f"'{excerpt(cell)}' is not in {excerpt(unit)}, as the column is; convert it"
    return f"'{excerpt(cell)}' is not a number; correct or empty it, or list it in `missing_values`"


def _could_be_either(figure: str, mark: str) -> str:
    readings = f"{figure.replace(mark, '')} or {float(figure.replace(mark, '.')):g}"
    return (
        f"'{figure}' could be {readings}, as the file's decimal mark is unclear; "
        "save it with one decimal mark and no thousands separators"
    )
