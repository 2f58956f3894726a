"""A breathing trace as a table: a column of times, and one to three of positions."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.io.tables.recording import Recording
from TR4DMRILib.io.tables.table import MILLIMETRES, SECONDS, Row, Table, column_key, read_table, readings, split_unit

LAYOUT = "Give a time column and one to three position columns, headed such as time_s and position_mm"
FEWEST_SAMPLES = 8

_MISSING = {"", "na", "n_a", "nan", "null", "none"}
_TIME_WORDS = {"t", "time", "times", "timestamp"}
_COUNTER_WORDS = {"", "frame", "index", "sample", "n", "no", "nr", "row", "id"}
_POSITION_WORDS = {"x", "y", "z", "si", "ap", "lr", "amplitude", "position", "displacement", "signal", "value"}


def read_trace_table(path: Path) -> Recording:
    table = read_table(path, _is_quantity)
    words, rows, columns = _samples(table)
    numbers = {column: np.array([_number(table, row, column) for row in rows]) for column in columns}
    units = {column: [split_unit(row.cell(column))[1] for row in rows] for column in columns}
    for column in columns:  # a unit in the cells says what a column is, as one in its heading does
        if stated := Counter(filter(None, units[column])).most_common(1):
            words[column] = [stated[0][0], *filter(None, words[column])]
        known = SECONDS if _unit(words[column], SECONDS) else MILLIMETRES
        if usual := _unit(words[column], known):
            numbers[column] *= [known.get(unit, usual) / usual for unit in units[column]]
    rising = [column for column in columns if _rises(numbers[column])]
    clock = _time_column(table, rising, words)
    moving = _position_columns(table, [column for column in columns if column not in rising], words)
    for column in (clock, *moving):
        known = SECONDS if column == clock else MILLIMETRES
        for row, unit in zip(rows, units[column], strict=True):
            if unit and unit not in known:
                cause = f"line {row.line} has {row.cell(column)!r}, in a unit that does not fit its column"
                raise InputError(path, cause, "Give times in s or ms, and positions in mm or cm")
    positions = np.column_stack([numbers[column] * (_unit(words[column], MILLIMETRES) or 1) for column in moving])
    told = re.search(
        r"\bin(?:hal|spir)[a-z]* (?:is )?(?:(up|positive|high)|down|negative|low)\b", " ".join(words[moving[0]])
    )
    inhale = -1 if told and not told[1] else 1
    lines, seconds = [row.line for row in rows], _unit(words[clock], SECONDS)
    return Recording(
        numbers[clock], positions, lines, seconds, inhale=inhale, is_certain=bool(told) and len(moving) == 1
    )


def _is_quantity(cell: str) -> bool:
    return bool(readings(split_unit(cell)[0]))


def _samples(table: Table) -> tuple[dict[int, list[str]], list[Row], list[int]]:
    """The words of each heading, the rows between titles and footers, and the columns that hold numbers."""
    layouts = [tuple(column for column, cell in enumerate(row.cells) if _is_quantity(cell)) for row in table.rows]
    columns = Counter(layouts).most_common(1)[0][0]
    found = [index for index, layout in enumerate(layouts) if set(layout) >= set(columns)]
    if len(columns) < 2 or len(found) < FEWEST_SAMPLES:
        raise InputError(table.path, f"there are not {FEWEST_SAMPLES} rows with a time and a position", LAYOUT)
    # A faulty cell in the first or last row is to be named, as in any other, and not taken for a title or a footer.
    titles = table.rows[: found[0]]
    headed = [at for at, row in enumerate(titles) if all(_is_heading(row.cell(column)) for column in columns)]
    if headed and all(layouts[headed[-1] + 1 : found[0]]):
        found[0] = headed[-1] + 1
    while found[-1] + 1 < len(layouts) and columns[0] in layouts[found[-1] + 1]:
        found[-1] += 1
    above = [row for row in table.rows[: found[0]] if all(_is_heading(row.cell(column)) for column in columns[1:])]
    if len(above) > 1 and all(column_key(above[-1].cell(column)) in SECONDS | MILLIMETRES for column in columns[1:]):
        headings = above[-2:]  # names, then a row of units
    else:
        headings = above[-1:]
    words = {
        column: [word for row in headings for word in column_key(_split_humps(row.cell(column))).split("_")]
        for column in columns
    }
    return words, list(table.rows[found[0] : found[-1] + 1]), list(columns)


def _is_heading(cell: str) -> bool:
    return column_key(cell) not in _MISSING and not _is_quantity(cell)


def _split_humps(heading: str) -> str:
    return re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", heading)


def _number(table: Table, row: Row, column: int) -> float:
    return np.nan if column_key(row.cell(column)) in _MISSING else table.number(row, column, with_unit=True)


def _rises(values: np.ndarray) -> bool:
    return bool((np.diff(values[np.isfinite(values)]) > 0).mean() > 0.85)


def _time_column(table: Table, rising: list[int], words: dict[int, list[str]]) -> int:
    named = [column for column in rising if _TIME_WORDS & set(words[column]) or _unit(words[column], SECONDS)]
    others = [column for column in rising if not _COUNTER_WORDS & set(words[column])]
    if named or len(others) == 1:
        return (named or others)[0]
    cause = "several columns could be the time" if others else "no column holds a time that rises from row to row"
    raise InputError(table.path, cause, LAYOUT)


def _position_columns(table: Table, columns: list[int], words: dict[int, list[str]]) -> list[int]:
    named = [column for column in columns if (_POSITION_WORDS | set(MILLIMETRES)) & set(words[column])]
    if not 1 <= len(named or columns) <= 3:
        raise InputError(table.path, f"{len(named or columns)} columns could hold the position", LAYOUT)
    return named or columns


def _unit(words: list[str], units: Mapping[str, float]) -> float | None:
    return next((units[word] for word in reversed(words) if word in units), None)
