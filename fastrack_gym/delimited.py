"""Columns of numbers in text, as loggers, scanners and spreadsheets save them.

Cells are split by commas, semicolons, tabs, bars or spaces, and may be quoted. A comma that does
not split cells is a decimal point. Titles, a row of units, comments, empty rows and repeats of the
header are passed over. Any other row is read, or is an error.
"""

import csv
import math
import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np

from shields.arrays import Array

MIXED = ""  # As a separator: any run of spaces, semicolons, and commas that are not decimal.
_SEPARATORS = ";", ",", " ", "\t", "|"  # A space stands for any run of white space.
_LEAST = 3  # A header has this many known names, and a first row without one this many numbers.
_HEADER_LINES, _TITLE_LINES, _SAMPLE_ROWS = 100, 10_000, 20
_LONGEST = 10_000  # Characters of a line that are searched for a header or a separator.
_CHUNK = 1 << 18  # Characters that are parsed at once.
_MISSING = {"", "na", "n/a", "#n/a", "null", "none", "-nan(ind)"}
_COMMENT = re.compile(r"^\s*%|//|#(?!N/A\b|n/a\b|[A-Z/0]+[!?])")  # But not a spreadsheet's error.
_BLANK = ' \t,;|"\x1a\0\ufeff'
_UNIT = re.compile(r"[\s_]*[(\[]([^][()]*)[)\]]")
_NUMBER = re.compile(r"[-+−]?(\d++([.,]\d++|\.)?|[.,]\d++|nan|inf(inity)?)(e[-+−]?\d+)?", re.I)
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}((,\d{3})+\.\d+|(\.\d{3})+,\d+)")


class RowError(ValueError):
    """A row that cannot be read.

    Attributes:
        line: Its line in the text, counted from 1.
        cells: What it holds.
        cell: The one that is not a number, or None if there are too few or too many.
    """

    def __init__(
        self, message: str, line: int = 0, cells: Sequence[str] = (), cell: str | None = None
    ) -> None:
        super().__init__(message)
        self.line, self.cells, self.cell = line, cells, cell


@dataclass(frozen=True, repr=False)
class Sheet:
    """A text whose header and separator have been found.

    Attributes:
        names: The header's cells, in lower case and with "_" for spaces. Empty without a header.
        header_line: The header's line, counted from 1; or 0.
        title: The other lines above the first row, with any comments.
        sample: The cells of the first few rows. Empty if there are no rows.
        separator: What splits the rows.
        text: The whole text, with "\\n" as its line end.
        first_line: The first row's line.
    """

    names: tuple[str, ...]
    header_line: int
    title: tuple[str, ...]
    sample: tuple[list[str], ...]
    separator: str
    text: str
    first_line: int

    @property
    def width(self) -> int:
        """How many cells the header has, or else the first row, without empty ones at the end."""
        return _width(self.names or (self.sample[0] if self.sample else ()))

    def find(self, *spellings: str) -> list[int]:
        """The columns with the first of these names that any has.

        Unless some match exactly, punctuation and a unit in brackets do not count.
        """
        for form in (str, plain_name):
            for spelling in map(form, spellings):
                if found := [at for at, name in enumerate(self.names) if form(name) == spelling]:
                    return found
        return []

    def unit(self, column: int) -> str:
        """What a column's name has in brackets, if anything."""
        return match[1] if (match := _UNIT.search(self.names[column])) else ""

    def read(
        self, columns: Sequence[int], *, gaps: bool = False, least_width: int | None = None
    ) -> tuple[Array, Array]:
        """The (rows, columns) numbers in these columns, and each row's line. Raises `RowError`.

        Args:
            columns: Indices. What the other columns hold does not matter.
            gaps: Whether a cell that is empty or says "NA" or the like is NaN, and a last row that
                is cut off is left out. Otherwise they are errors.
            least_width: If given, a row may have any number of cells from this up.
        """
        rules = _RowReader(self, columns, gaps, least_width)
        values, numbers = [np.empty((0, len(columns)))], [np.empty(0, np.int64)]
        line = 1
        for chunk in _chunks(self.text) if self.sample else ():
            first, line = line, line + chunk.count("\n") + 1
            if first < self.first_line:
                if line <= self.first_line:
                    continue
                chunk, first = chunk.split("\n", self.first_line - first)[-1], self.first_line
            part = rules.read_at_once(chunk, first) or rules.read_singly(chunk, first)
            values.append(part[0])
            numbers.append(part[1])
        return np.concatenate(values), np.concatenate(numbers)


def find_columns(text: str, known: Collection[str], *, below_numbers: bool = False) -> Sheet:
    """Find the header, if there is one, and where the rows begin.

    Args:
        text: With "\\n" as its line end.
        known: Names of columns. The header is the line that has most of them, and at least three.
            It may stand in a comment.
        below_numbers: Whether the header may lie below rows of numbers, which are then its title.
    """
    top = [line[:_LONGEST] for line in islice(lines(text), _TITLE_LINES)]
    header_line, names = _find_header(top, {*map(plain_name, known)}, below_numbers)
    below = range(header_line, len(top))
    start = next((at for at in below if _is_row(top[at], bool(names))), len(top))
    title = tuple(line for at, line in enumerate(top[:start], 1) if at != header_line)
    filled = islice(filter(without_comment, top[start:]), _SAMPLE_ROWS)
    rows = [
        without_comment(line) if _is_row(without_comment(line), True) else line for line in filled
    ]
    separator = _find_separator(rows, _width(names))
    sample = tuple(_split_row(row, separator) for row in rows)
    if sample and len(sample[0]) == sum(map(bool, names)):  # Runs of tabs only lined them up.
        names = tuple(filter(None, names))
    return Sheet(names, header_line, title, sample, separator, text, start + 1)


def lines(text: str, start: int = 0) -> Iterator[str]:
    """The lines from an offset on, without holding them all."""
    return chain.from_iterable(chunk.split("\n") for chunk in _chunks(text, start))


def split(line: str, separator: str | None = None) -> list[str]:
    """A line's cells, without quotes or padding. The default separator is the one that suits it."""
    if separator is None:
        separator = _find_separator([line[:_LONGEST]], 0)
    if separator == MIXED:
        words = re.sub(r'[;"]|,(?!\d)', " ", line).split()
        return [cell for word in words for cell in _split_word(word)]
    cells = line.split(None if separator == " " else separator)
    if '"' in line and separator != " ":
        with suppress(csv.Error):
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [cell.strip().strip('"') for cell in cells]


def without_comment(line: str) -> str:
    """The line without its comment. Empty if it then has only empty cells."""
    if ("#" in line or "/" in line or "%" in line) and (comment := _COMMENT.search(line)):
        line = line[: comment.start()]
    return line.strip("\x1a\0\ufeff") if line.strip(_BLANK).strip() else ""


def is_number(cell: str) -> bool:
    """Whether `to_number` reads it."""
    return bool(_NUMBER.fullmatch(cell))


def to_number(cell: str) -> float:
    """`float`, which also takes a decimal comma and a typeset minus sign."""
    return float(cell.replace(",", ".").replace("−", "-"))


def plain_name(name: str) -> str:
    """A column's name without its case, its punctuation and any unit in brackets."""
    return re.sub(r"[\W_]", "", _UNIT.sub("", name.lower()))


class _RowReader:
    """Reads chunks of a sheet's rows: with numpy where they are regular, and else one by one."""

    def __init__(
        self, sheet: Sheet, columns: Sequence[int], gaps: bool, least_width: int | None
    ) -> None:
        self.sheet, self.columns, self.gaps = sheet, columns, gaps
        self.least = max(least_width or sheet.width, max(columns) + 1)
        self.most = None if least_width else max(len(sheet.names), self.least)
        self.last_line = sheet.text.rstrip().count("\n") + 1 if gaps else 0

    def read_at_once(self, chunk: str, first: int) -> tuple[Array, Array] | None:
        """None unless all the rows are equally wide, and have numbers where they should."""
        separator, chunk = self.sheet.separator, chunk.replace("−", "-")
        if separator == MIXED:
            chunk = chunk.translate(str.maketrans(',;"', "   "))
        elif separator != "," and "," in chunk:
            if separator == " " and " ," in chunk:
                return None
            chunk = chunk.replace(",", ".")
        rows = chunk.split("\n")
        numbers = np.arange(first, first + len(rows))
        if "#" in chunk or "/" in chunk or "%" in chunk or "" in rows:
            rows = [*map(without_comment, rows)]
            rows, numbers = [*filter(None, rows)], numbers[[*map(bool, rows)]]
        width = len(split(rows[0], separator or " ")) if rows else 0
        if width < self.least or (separator == MIXED and width != len(self.sheet.sample[0])):
            return None
        kinds = [(str(at), "f8" if at in self.columns else "U1") for at in range(width)]
        delimiter = separator.strip(" ") or None
        try:
            table = np.loadtxt(rows, kinds, None, delimiter, quotechar='"', ndmin=1)
        except ValueError:
            return None
        extra = range(self.most or width, width)
        if len(table) != len(rows) or any((table[str(at)] != "").any() for at in extra):
            return None
        return np.column_stack([table[str(at)] for at in self.columns]), numbers

    def read_singly(self, chunk: str, first: int) -> tuple[Array, Array]:
        rows, numbers = [], []
        for number, line in enumerate(chunk.split("\n"), first):
            if (content := without_comment(line)) and (row := self._row(line, content, number)):
                rows.append(row)
                numbers.append(number)
        return np.reshape(rows, (-1, len(self.columns))), np.array(numbers, np.int64)

    def _row(self, line: str, content: str, number: int) -> list[float] | None:
        """A row may have a separator of its own, or a "#" that is text and starts no comment."""
        separator = self.sheet.separator
        cells = split(content, None if separator == " " and " ," in content else separator)
        try:
            return self._numbers(cells, number)
        except RowError:
            if self.sheet.names and self.sheet.names in _headers(line):
                return None
            others = [split(line, separator)]
            if all(self.sheet.sample[0][: max(self.columns)]):  # Empty cells would not line up.
                others.append(split(content.rstrip(",; ")))
            for other in others:
                with suppress(RowError):
                    return self._numbers(other, number)
            if number == self.last_line and len(cells) < self.least:
                return None
            raise

    def _numbers(self, cells: list[str], line: int) -> list[float]:
        if len(cells) < self.least or (self.most and any(cells[self.most :])):
            message = f"row {line} has {len(cells)} values for {self.least} columns"
            raise RowError(message, line, cells)
        values = []
        for column in self.columns:
            try:
                values.append(to_number(cell := cells[column]))
            except ValueError:
                if self.gaps and cell.lower().replace("−", "-") in _MISSING:
                    values.append(math.nan)
                    continue
                name = "".join(self.sheet.names[column : column + 1]) or f"column {column + 1}"
                message = f"row {line}: {name} is {cell!r:.40}, which is not a number"
                raise RowError(message, line, cells, cell) from None
        return values


def _chunks(text: str, start: int = 0) -> Iterator[str]:
    """Runs of whole lines, each without its last line end."""
    while start < len(text):
        if (stop := text.find("\n", start + _CHUNK)) < 0:
            stop = len(text) - text.endswith("\n")
        yield text[start:stop]
        start = stop + 1


def _width(cells: Sequence[str]) -> int:
    return max((at for at, cell in enumerate(cells, 1) if cell), default=0)


def _split_row(row: str, separator: str) -> list[str]:
    """By the sheet's separator, unless the row has one of its own."""
    cells = split(row, None if separator == " " and " ," in row else separator)
    return cells if sum(map(is_number, cells)) >= _LEAST else max(cells, split(row), key=len)


def _split_word(word: str) -> list[str]:
    """A word's only comma is decimal. One such as 1,234.5 is ambiguous, and is left to fail."""
    whole = (word.count(",") == 1 and "." not in word) or _THOUSANDS.fullmatch(word)
    return [word] if whole else [*filter(None, word.split(","))]


def _find_separator(rows: Sequence[str], width: int) -> str:
    """The one that gives rows of the header's width, or else the most numbers, in even rows."""

    def merit(separator: str) -> tuple[int, int, int]:
        table = [split(row, separator) for row in rows]
        counts = [sum(map(is_number, cells)) for cells in table]
        fitting = sum(
            _width(cells) <= width <= len(cells) and count > 1
            for cells, count in zip(table, counts, strict=True)
        )
        strays = sum(cell in (",", ";") for cells in table for cell in cells)
        return fitting * (not strays), sum(counts) - strays, -len({*map(len, table)})

    present = [s for s in _SEPARATORS if s == " " or any(s in row for row in rows)]
    merits = {separator: merit(separator) for separator in present}
    best = max(merits, key=merits.__getitem__)
    too_few = merits[best][1] < _LEAST * len(rows)
    return MIXED if too_few and merit(MIXED)[:2] > merits[best][:2] else best


def _is_row(line: str, below_header: bool) -> bool:
    if not (content := without_comment(line)) or not re.search(r"(?i)\d|nan|inf", line):
        return False
    if not below_header:
        return sum(map(is_number, [*filter(None, split(content))][:_LEAST])) == _LEAST
    if content.strip(_BLANK).isdecimal():  # A count of the rows.
        return False
    tries = split(content), split(line)  # A "#" may be part of a text in the first column.
    return any(sum(map(is_number, cells)) > (len(cells) < _LEAST) for cells in tries)


def _headers(line: str) -> list[tuple[str, ...]]:
    """The names that a line would have as a header, with each separator."""
    line = re.sub(r"^[#%/\s\ufeff]*[#%/\ufeff]\s*(\w+:\s+)?", "", line.lower())
    line = _UNIT.sub(lambda unit: f"({''.join(unit[1].split())})", line)
    texts = [line, *([line.partition(" #")[0]] if " #" in line else [])]
    return [
        tuple(cell.lstrip("#%").strip().replace(" ", "_") for cell in split(text, separator))
        for text in texts[::-1]
        for separator in (*",;\t| ", MIXED)
    ]


def _find_header(
    top: list[str], known: set[str], below_numbers: bool
) -> tuple[int, tuple[str, ...]]:
    """Its line and its names. Of equals, the one that best suits the rows, or else the first."""
    found: list[tuple[int, int, tuple[str, ...]]] = []
    width = 0
    for number, line in enumerate(top[:_HEADER_LINES] if below_numbers else top, 1):
        if not below_numbers and _is_row(line, bool(found)):
            width = _width(split(without_comment(line)))
            break
        if sum(map(str.isalpha, re.sub(r"\d[eE]", "", line))) >= _LEAST:
            names = max(_headers(line), key=lambda names: len(known & {*map(plain_name, names)}))
            if (count := len(known & {*map(plain_name, names)})) >= _LEAST:
                found.append((count, number, names))
    order = -1 if below_numbers else 1
    best = max(found, key=lambda f: (_width(f[2]) == width, f[0], order * f[1]), default=(0, 0, ()))
    return best[1:]
