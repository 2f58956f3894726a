"""Text tables as people save them: any of Excel's encodings, separators and number spellings."""

from __future__ import annotations

import codecs
import csv
import functools
import io
import locale
import os
import re
import sys
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from TR4DMRILib.core.errors import InputError

MAX_BYTES = 64 * 2**20
SECONDS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "millisecond", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "\N{GREEK SMALL LETTER MU}s"), 1e-6),
    "min": 60.0,
}
MILLIMETRES = {
    **dict.fromkeys(("mm", "millimetre", "millimetres", "millimeter", "millimeters"), 1.0),
    **dict.fromkeys(("cm", "centimetre", "centimetres", "centimeter", "centimeters"), 10.0),
    **dict.fromkeys(("um", "\N{GREEK SMALL LETTER MU}m"), 1e-3),
    "m": 1000.0,
}

_SEPARATORS = "\t;|, "
_ROWS_SAMPLED = 200
_MARKS = (  # UTF-32's mark begins with UTF-16's, so it comes first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_NUMBERS = {
    point: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+)(?:[{point}]\d+)?|[{point}]\d+)(?:e[+-]?\d+)?"
    )
    for point, group in (".,", ",.")
}
_PLAIN_SIGNS = str.maketrans("\N{MINUS SIGN}\N{EN DASH}\N{RIGHT SINGLE QUOTATION MARK}", "--'")


@dataclass(frozen=True)
class Row:
    """Trimmed cells, and the line of the file on which they end."""

    line: int
    cells: tuple[str, ...]

    def cell(self, column: int) -> str:
        """Empty past the row's end, since spreadsheets leave out trailing empty cells."""
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True)
class Table:
    """Every row that is not empty, titles included. ``assumed_encoding`` is set if the file did not tell its own."""

    path: Path
    rows: tuple[Row, ...]
    assumed_encoding: str | None = None

    @functools.cached_property
    def _decimal_marks(self) -> set[str]:
        return _certain_marks(split_unit(cell)[0] for row in self.rows for cell in row.cells)

    def number(self, row: Row, column: int, *, with_unit: bool = False) -> float:
        """A cell's value. Whether 1,234 has a decimal comma is told by the table's other numbers, or refused.

        ``with_unit`` passes over a unit after the number, which the caller then takes from `split_unit`.
        """
        text = row.cell(column)
        values = readings(split_unit(text)[0] if with_unit else text)
        if not values:
            raise InputError(self.path, f"line {row.line} has {text!r} in place of a number", "Correct that cell")
        if len(set(values.values())) == 1:
            return next(iter(values.values()))
        marks = self._decimal_marks or ({"."} if "." in text else set())
        if len(marks) != 1:
            raise InputError(
                self.path,
                f"{text} on line {row.line} could be {values['.']:g} or {values[',']:g}",
                "Save the numbers with a decimal point and no thousands separator",
            )
        return values[next(iter(marks))]


def read_table(path: str | os.PathLike[str], expected: Callable[[str], bool], *, encoding: str | None = None) -> Table:
    """Read a table, split by the separator that leaves most cells that the caller ``expected``.

    Text that is neither UTF-8 nor marked is read in ``encoding``, or else in the code page that Excel would use.
    """
    path = Path(path)
    text, assumed = read_text(path, encoding)
    declared = re.match(r'"?sep=(.)"?[ \t;,]*(?=[\r\n])', text, re.IGNORECASE)
    if declared:
        text, separator = text[declared.end() :], declared[1]
    else:
        separator = max(_SEPARATORS, key=lambda candidate: _fit(text, candidate, expected))
    rows: list[Row] = []
    try:
        rows.extend(_rows(text, separator))
    except (csv.Error, ValueError) as error:
        line = rows[-1].line + 1 if rows else 1
        raise InputError(path, f"the row from line {line} cannot be split ({error})", "Check its quotes") from None
    if not rows:
        raise InputError(path, "the table is empty", "Check that it was saved")
    return Table(path, tuple(rows), assumed)


def read_text(path: Path, encoding: str | None = None) -> tuple[str, str | None]:
    """A text file's content, and the code page that was assumed if neither the file nor ``encoding`` told one."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(path, f"the file cannot be opened ({error.strerror})", "Check the path") from None
    if len(data) > MAX_BYTES:
        raise InputError(path, f"the file is larger than {MAX_BYTES >> 20} MB", "Check that this is the right file")
    if data.startswith(_WORKBOOKS):
        raise InputError(path, "this is a workbook, not a text table", "Save the sheet as CSV UTF-8")
    told = next((name for mark, name in _MARKS if data.startswith(mark)), encoding) or _unmarked_encoding(data)
    name = told or (locale.getencoding() if sys.platform == "win32" else "cp1252")
    try:
        text = data.decode(name)
    except (UnicodeError, LookupError):
        raise InputError(path, f"the file is not text in {name}", "Save it as text in UTF-8") from None
    text = text.replace("\ufeff", "").replace("\u200b", "").rstrip("\0\x1a")
    text = re.sub(r"\r+\n|\r", "\n", text)
    if "\0" in text:
        raise InputError(path, "the file is not text", "Save it as text in UTF-8")
    return text, None if told else name


def column_key(heading: str) -> str:
    """A heading in lower case with ``_`` between its words: ``Frame interval`` and ``--frame-interval`` agree."""
    return "_".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", heading).casefold()))


def readings(text: str) -> dict[str, float]:
    """What a cell means if the decimal mark is a point, and if it is a comma. Empty if it is no number."""
    text = unicodedata.normalize("NFKC", text).translate(_PLAIN_SIGNS).lower().removeprefix("'")
    if negative := re.fullmatch(r"\(\s*([\d.,][^()]*?)\s*\)|([\d.,][\d.,' ]*)-", text):  # as accountants write it
        text = f"-{negative[1] or negative[2]}"
    return {
        point: float(re.sub(rf"[^\d{point}e+-]", "", text).replace(",", "."))
        for point, pattern in _NUMBERS.items()
        if pattern.fullmatch(text)
    }


def split_unit(text: str) -> tuple[str, str]:
    """A cell such as ``12.5 mm`` or ``(3 cm)`` as its number and its unit in lower case. Other cells have no unit."""
    found = re.fullmatch(r"(.*[\d)-])\s*((?:[^\W\d_]|[%°])+)(\)?)", unicodedata.normalize("NFKC", text))
    return (found[1] + found[3], found[2].lower()) if found and readings(found[1] + found[3]) else (text, "")


def _certain_marks(cells: Iterable[str]) -> set[str]:
    return {next(iter(values)) for values in map(readings, set(cells)) if len(values) == 1}


def _unmarked_encoding(data: bytes) -> str | None:
    if data[1::2].count(0) > len(data) / 4:
        return "utf-16-le"
    if data[::2].count(0) > len(data) / 4:
        return "utf-16-be"
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return None
    return "utf-8"


def _rows(text: str, separator: str) -> Iterator[Row]:
    lines = io.StringIO(text, newline=None)
    if separator == " ":
        reader = csv.reader((line.strip().replace("\t", " ") for line in lines), delimiter=" ", skipinitialspace=True)
    else:
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    for cells in reader:
        trimmed = tuple(cell.strip() for cell in cells)
        if any(trimmed):
            yield Row(reader.line_num, trimmed)


def _fit(text: str, separator: str, expected: Callable[[str], bool]) -> float:
    """The share of expected cells, summed over the first rows that have two or more."""
    score = 0.0
    try:
        for row in islice(_rows(text, separator), _ROWS_SAMPLED):
            found = [expected(cell) for cell in row.cells if cell]
            score += sum(found) / len(found) if sum(found) > 1 else 0
    except csv.Error:
        pass  # if this separator wins all the same, reading the whole table names the line
    return score
