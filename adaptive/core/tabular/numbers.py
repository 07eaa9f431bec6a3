"""Numbers as people and spreadsheets write them."""

import math
import numbers
import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal

_SIMPLE = re.compile(r"-?(?![1-9]\d{0,2}\.\d{3}$)\d{1,20}(\.\d+)?", re.ASCII)
"""Most cells are of this kind, which reads the same whatever the file's decimal mark."""
_PLAIN = re.compile(r"[-0-9.,]*")
_GROUPED = re.compile(r"(?<=\d)[ '’](?=\d{3}(?!\d))")
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?")
_MISSING = re.compile(r"[-–—.?*]*|#[a-z/0]+[!?]?|<?n[./]?a\.?>?|nan|nat|null|none|nd|m|missing", re.IGNORECASE)
_THOUSANDS = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{2,3})*,\d{3}(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}


class Numeric(str):
    """A cell that its source holds as a number, so that there is no decimal mark to guess."""


class Share(Numeric):
    """A number that a spreadsheet shows as a percentage. It is a share already, whatever the heading says."""


def as_cell(value: object, shown_in_percent: bool = False) -> str:
    """A value from a workbook or a DataFrame, as a cell."""
    if isinstance(value, numbers.Real | Decimal) and not isinstance(value, bool) and math.isfinite(value):
        return (Share if shown_in_percent else Numeric)(repr(float(value)))
    return "" if value is None else tidy(str(value))


def tidy(cell: str) -> str:
    """A cell without invisible characters, padding, or a spreadsheet's marks for text."""
    if _PLAIN.fullmatch(cell):
        return cell
    text = cell if cell.isascii() else "".join(c for c in cell if unicodedata.category(c) != "Cf")
    text = " ".join(text.replace("\x1a", "").split()).lstrip("'")
    return text[2:-1].strip() if text.startswith('="') and text.endswith('"') else text


def _bare(cell: str) -> str:
    if _PLAIN.fullmatch(cell):
        return cell
    text = unicodedata.normalize("NFKC", cell) if not re.search("[²³¹⁰-⁹¼-¾]", cell) else cell
    return _GROUPED.sub("", text.lower().replace("−", "-").replace("–", "-")).removesuffix("%").strip()


def _read(text: str, mark: str) -> float | None:
    other = "," if mark == "." else "."
    if _THOUSANDS[mark].fullmatch(text):
        text = text.replace(other, "")
    if other in text or not _NUMBER.fullmatch(text := text.replace(mark, ".")):
        return None
    return float(text) if math.isfinite(float(text)) else None


def is_number(cell: str) -> bool:
    return any(_read(_bare(cell), mark) is not None for mark in ".,")


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, or says that it has no value: NA, NaN, a dash, or a spreadsheet's error."""
    return bool(_MISSING.fullmatch(cell))


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks shown by those cells that can be read in only one way."""
    marks: set[str] = set()
    for cell in cells:
        if isinstance(cell, Numeric) or ("." in marks and "," not in cell and cell.count(".") < 2 and cell.isascii()):
            continue
        possible = [mark for mark in ".," if _read(_bare(cell), mark) is not None]
        marks.update(possible if len(possible) == 1 else ())
    return marks


def marks_in_file(cells: list[str], delimiter: str) -> set[str]:
    """The decimal marks of a file's cells. With no comma in them and no semicolon between them, it is the point."""
    marks = decimal_marks(cells)
    if not marks and delimiter != ";" and not any("," in cell for cell in cells):
        return {"."}
    return marks


def _divided(value: float, divisor: int) -> float:
    """In decimal arithmetic, so that 0.9% is the very number that 0.009 is."""
    return value if divisor == 1 else float(Decimal(repr(value)) / divisor)


def read_number(cell: str, marks: set[str], divisor: int = 1) -> float:
    """A cell's value, given the file's decimal marks and its column's divisor. A ValueError says why it has none."""
    if isinstance(cell, Numeric):
        return _divided(float(cell), 1 if isinstance(cell, Share) else divisor)
    if _SIMPLE.fullmatch(cell):
        return _divided(float(cell), divisor)
    text = _bare(cell)
    if _EITHER.fullmatch(text) and len(marks) != 1:
        whole = re.sub("[.,]", "", text)
        raise ValueError(f"could mean {whole} or {text.replace(',', '.')}0. Write it as one of those")
    for mark in (*marks, ".", ","):
        if (value := _read(text, mark)) is not None:
            return _divided(value, 100 if cell.endswith(("%", "％")) else divisor)
    raise ValueError("is not a number")
