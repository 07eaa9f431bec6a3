"""Cells of a table, and the numbers that people and spreadsheets write in them.

A cell is always a `str`. Its decimal mark may be a point or a comma, and the other mark may separate thousands.
"""

import math
import numbers
import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal

PERCENT_SIGNS = ("%", "％")
"""The ordinary sign, and the full-width one of East Asian text."""

QUOTED_LENGTH = 60
"""The most characters of a faulty cell that a message quotes."""

_COMMON_NUMBER = re.compile(r"-?(?![1-9]\d{0,2}\.\d{3}$)\d{1,20}(\.\d+)?", re.ASCII)
"""A number such as -12.5, which has one value whatever the file's decimal mark. Most cells are of this form."""

_AMBIGUOUS_NUMBER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
"""A number such as 1,250 or 1.250, whose mark could be the decimal mark or could separate thousands."""

_PYTHON_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?")
"""The forms that are handed to `float`. They exclude nan, inf and underscores, which `float` would accept."""

_WITH_THOUSANDS = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{2,3})*,\d{3}(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
"""For each decimal mark, a number whose digits are grouped by the other mark: 1,234.5, 12,34,567 or 1.234,5."""

_THOUSANDS_SPACER = re.compile(r"(?<=\d)[ '’](?=\d{3}(?!\d))")
"""A space or an apostrophe between groups of digits, as in 1 250 or 1'250."""

_ALREADY_CLEAN = re.compile(r"[-0-9.,]*")
"""A cell of these characters alone needs no cleaning, which saves time on large tables."""

_SUPERSCRIPT_OR_FRACTION = re.compile("[²³¹⁰-⁹¼-¾]")
"""Characters that Unicode's normalisation would turn into plain digits, so that 10² would become 102."""

_MISSING_VALUE = re.compile(r"[-–—.?*]*|#[a-z/0]+[!?]?|<?n[./]?a\.?>?|nan|nat|null|none|nd|m|missing", re.IGNORECASE)


class NumericCell(str):
    """A cell that a workbook or a DataFrame holds as a number, so that there is no decimal mark to guess."""


class ShareCell(NumericCell):
    """A number that a spreadsheet displays as a percentage. The cell holds the share: 0.85 where 85% is displayed."""


def as_cell(value: object, shown_in_percent: bool = False) -> str:
    """Return a value from a workbook or a DataFrame as a cell. A finite number becomes a `NumericCell`."""
    if value is None:
        return ""
    if isinstance(value, numbers.Real | Decimal) and not isinstance(value, bool) and math.isfinite(value):
        cell_type = ShareCell if shown_in_percent else NumericCell
        return cell_type(repr(float(value)))
    return clean_cell(str(value))


def clean_cell(cell: str) -> str:
    """Return a cell without invisible characters, padding, or a spreadsheet's marks for text ('007 and ="007")."""
    if _ALREADY_CLEAN.fullmatch(cell):
        return cell
    if not cell.isascii():
        cell = "".join(character for character in cell if unicodedata.category(character) != "Cf")
    cell = cell.replace("\x1a", "")  # DOS marks the end of a file with this character.
    cell = " ".join(cell.split()).lstrip("'")
    if cell.startswith('="') and cell.endswith('"'):
        return cell[2:-1].strip()
    return cell


def is_number(cell: str) -> bool:
    """True if a cell is a finite number, with either a point or a comma as its decimal mark."""
    return bool(_possible_marks(cell))


def is_missing(cell: str) -> bool:
    """True if a cell is empty, or says that it has no value: NA, NaN, a dash, or a spreadsheet's error."""
    return bool(_MISSING_VALUE.fullmatch(cell))


def decimal_marks_in_file(cells: list[str], delimiter: str) -> set[str]:
    """Return the decimal marks that a file's cells are seen to use: ".", ",", both or neither.

    Where no cell settles the matter, the mark is taken to be the point, unless a cell has a comma or the `delimiter`
    is a semicolon. Spreadsheets that write decimal commas put semicolons between the cells.
    """
    marks = _evident_marks(cells)
    if not marks and delimiter != ";" and not any("," in cell for cell in cells):
        return {"."}
    return marks


def read_number(cell: str, marks: set[str], divisor: int = 1) -> float:
    """Return a cell's value, or raise a ValueError whose text completes the sentence "The cell ...".

    `marks` are the file's decimal marks, from `decimal_marks_in_file`. `divisor` comes from the column's unit, and is
    100 for a percentage. A cell that has its own % sign is divided by 100 instead, and a `ShareCell` is not divided.
    """
    if isinstance(cell, ShareCell):
        return float(cell)
    if isinstance(cell, NumericCell) or _COMMON_NUMBER.fullmatch(cell):
        return _divide(float(cell), divisor)

    text = _number_text(cell)
    if _AMBIGUOUS_NUMBER.fullmatch(text) and len(marks) != 1:
        as_thousands = re.sub("[.,]", "", text)
        as_decimal = text.replace(",", ".") + "0"
        raise ValueError(f"could mean {as_thousands} or {as_decimal}. Write it as one of those")
    if cell.endswith(PERCENT_SIGNS):
        divisor = 100
    for mark in (*marks, ".", ","):
        value = _parse_number(text, mark)
        if value is not None:
            return _divide(value, divisor)
    raise ValueError("is not a number")


def _evident_marks(cells: Iterable[str]) -> set[str]:
    """Return the decimal marks that the cells prove: those of cells that can be read as a number in only one way."""
    marks: set[str] = set()
    for cell in cells:
        if isinstance(cell, NumericCell):
            continue
        if "." in marks and "," not in cell and cell.count(".") < 2 and cell.isascii():
            continue  # Such a cell can't show a decimal comma, so it would add nothing.
        possible = _possible_marks(cell)
        if len(possible) == 1:
            marks.update(possible)
    return marks


def _possible_marks(cell: str) -> list[str]:
    """Return the decimal marks, out of "." and ",", under which a cell can be read as a finite number."""
    text = _number_text(cell)
    return [mark for mark in ".," if _parse_number(text, mark) is not None]


def _number_text(cell: str) -> str:
    """Return a cell in lower case, with plain digits and minus signs, and without a final % or spacers of thousands."""
    if _ALREADY_CLEAN.fullmatch(cell):
        return cell
    if not _SUPERSCRIPT_OR_FRACTION.search(cell):
        cell = unicodedata.normalize("NFKC", cell)
    text = cell.lower().replace("−", "-").replace("–", "-")
    return _THOUSANDS_SPACER.sub("", text).removesuffix("%").strip()


def _parse_number(text: str, decimal_mark: str) -> float | None:
    """Return the value of a text from `_number_text`, or None if it is no finite number with this decimal mark."""
    thousands_mark = "," if decimal_mark == "." else "."
    if _WITH_THOUSANDS[decimal_mark].fullmatch(text):
        text = text.replace(thousands_mark, "")
    if thousands_mark in text:
        return None
    text = text.replace(decimal_mark, ".")
    if not _PYTHON_NUMBER.fullmatch(text):
        return None
    value = float(text)
    return value if math.isfinite(value) else None


def _divide(value: float, divisor: int) -> float:
    """Divide in decimal arithmetic, so that 0.9% gives exactly the float that 0.009 does."""
    if divisor == 1:
        return value
    return float(Decimal(repr(value)) / divisor)
