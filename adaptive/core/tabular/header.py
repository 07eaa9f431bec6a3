"""Finding a header and the rows under it, as tables and records both need."""

import abc
import itertools
import re
import unicodedata
import warnings
from collections.abc import Iterable
from typing import NamedTuple

from adaptive.core.errors import InputError
from adaptive.core.identifiers import spelled
from adaptive.core.tabular.numbers import is_number

PREAMBLE = 50
"""The header is looked for in this many rows."""


class Row(NamedTuple):
    line: int
    cells: list[str]


class Found(NamedTuple):
    """The parts of a table. `delimiter` is that of a text file."""

    header: Row
    units: Row | None
    body: list[Row]
    delimiter: str = ""

    @property
    def units_are_placed(self) -> bool:
        """Whether each unit is under its heading. Between spaces, one that is left out moves the others."""
        return self.units is None or self.delimiter != " " or len(self.units.cells) == len(self.header.cells)


def is_frame(given: object) -> bool:
    """Whether this is a pandas DataFrame, told without importing pandas."""
    return hasattr(type(given), "itertuples")


def is_comment(cells: list[str]) -> bool:
    """A row that starts with # is a comment, unless it has numbers: spreadsheets write errors as #N/A."""
    return cells[0].startswith("#") and not any(map(is_number, cells[1:]))


class Reader(abc.ABC):
    """Looks for the columns called `names`. Messages call the table `source`, and one of its rows a `place`."""

    def __init__(self, names: Iterable[str], source: str, place: str = "line") -> None:
        self.names = list(names)
        self.source = source
        self.place = place

    @abc.abstractmethod
    def no_header(self) -> InputError:
        """The error for a table in which no row names a column."""

    @abc.abstractmethod
    def is_whole(self, header: Row) -> bool:
        """Whether a header names all that is needed."""

    def error(self, line: int, problem: str) -> InputError:
        where = f", {self.place} {line}" if line >= 0 else ""
        return InputError(f"{self.source}{where}: {problem}")

    def warn(self, remark: str) -> None:
        warnings.warn(f"{self.source}: {remark}", stacklevel=2)

    def matches(self, heading: str) -> list[str]:
        for key in ("".join(spelled(heading).split()), split(heading)[0]):  # A name may end as a unit does.
            if key in self.names:
                return [key]
            if alike := [name for name in self.names if name.casefold() == key.casefold()]:
                return alike
        return []

    def named(self, row: Row) -> set[str]:
        """The cues and actions that a row names."""
        return {name for cell in row.cells for name in self.matches(cell)}

    def header(self, rows: Iterable[Row]) -> Row | None:
        """The row before the numbers that names the most columns. A title may mention them too, so later wins."""
        early = itertools.islice(rows, PREAMBLE)
        candidates = itertools.takewhile(lambda row: sum(map(is_number, row.cells)) < 2, early)
        return max(filter(self.named, candidates), key=lambda row: (len(self.named(row)), row.line), default=None)

    def units(self, header: Row, rows: list[Row]) -> Row | None:
        """The row under the header, if it holds units."""
        first = next((row for row in rows if row.line > header.line), None)
        if first is None:
            return None
        cells = [first.cells[0].removeprefix("#").strip(), *first.cells[1:]]
        if is_comment(first.cells) and not any(cell.strip("()[]") in ("%", "‰") for cell in cells):
            return None
        used = [cell for heading, cell in zip(header.cells, cells, strict=False) if self.matches(heading)]
        return Row(first.line, cells) if any(used) and all(map(is_unit, used)) else None

    def body(self, header: Row, units: Row | None, rows: list[Row]) -> list[Row]:
        start = (units or header).line
        body = [row for row in rows if row.line > start and row.cells != header.cells and not is_comment(row.cells)]
        while body and self.is_footnote(body[-1]):
            body.pop()
        if not body:
            raise self.error(header.line, "there are no rows under the header.")
        return body

    def is_footnote(self, row: Row) -> bool:
        """Whether the last row is a note under the table."""
        return not any(row.cells[1:]) and not re.match(r"[-+.,]?\d", row.cells[0])

    def found(self, header: Row, rows: list[Row]) -> Found:
        units = self.units(header, rows)
        return Found(header, units, self.body(header, units, rows))

    def square(self, found: Found) -> None:
        """Pad short rows with empty cells, and refuse a row with numbers beyond the last heading."""
        header, _, body, delimiter = found
        width = max(i for i, heading in enumerate(header.cells) if heading) + 1
        for line, cells in body:
            if any(map(is_number, cells[width:])):
                hint = " If commas are decimal marks, separate the columns with semicolons." if delimiter == "," else ""
                raise self.error(line, f"the row has more cells than the header.{hint}")
            cells += [""] * (width - len(cells))


_BRACKETED = re.compile(r"\(.*\)$|\[.*\]$")

_PARTS = {100: r"%|per\s?cent(?:age)?s?\b|pct\b", 1000: r"‰|per\s?mill?e\b"}

_BARE = re.compile(rf"^[%‰]|(?:(?:[\s_,/]+(?:in\s+)?)(?:{'|'.join(_PARTS.values())})|[%‰])$", re.IGNORECASE)

_SCALE = re.compile(r"10|\de[+-]?\d|000|hundred|thousand|million|\b(?:log|ln|logit|sqrt)\b", re.IGNORECASE)

_MISSING = re.compile(r"#.*|n/?a|nan|null|[+-]?inf(inity)?|\?+", re.IGNORECASE)

_STARTS_AS_NUMBER = re.compile(r"[<>~≈=+−-]?\s*[.,]?\d")

_COUNTED_UNIT = re.compile(r"1\s*/\s*\D|10\s*\^|10[⁰¹²³⁴-⁹⁻]|10+(s|\s+[^\W\d])|0\s*(-|–|to|\.\.)\s*1$")


def is_unit(cell: str) -> bool:
    """Whether a cell could be in a row of units: it is neither a number, a mistyped one, nor a missing value."""
    if _MISSING.fullmatch(cell):
        return False
    return not _STARTS_AS_NUMBER.match(cell) or bool(_COUNTED_UNIT.match(cell))


def split(heading: str) -> tuple[str, str]:
    """The name without its spaces, and the unit: whatever is in final brackets, or a bare % or `percent`."""
    text = unicodedata.normalize("NFKC", heading).strip().removeprefix("#")
    unit = _BRACKETED.search(text) or _BARE.search(text)
    if unit is None:
        return "".join(text.split()), ""
    return "".join((text[: unit.start()] + text[unit.end() :]).split()), unit[0]


def folded(heading: str) -> str:
    """A heading without what people vary in writing it: letter case, spaces and underscores."""
    return "".join(unicodedata.normalize("NFKC", heading).replace("_", " ").split()).casefold()


def parts_in_whole(unit: str) -> int:
    """100 for a percentage, 1,000 for parts per thousand, and otherwise 1."""
    return next((parts for parts, words in _PARTS.items() if re.search(words, unit, re.IGNORECASE)), 1)


def is_scale(unit: str) -> bool:
    """Whether a unit suggests that the numbers were multiplied or transformed, as (thousands) and (log) do."""
    return bool(_SCALE.search(unit))
