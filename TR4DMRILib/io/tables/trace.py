"""A recorded breathing trace, read as one signal."""

from __future__ import annotations

import bisect
import logging
import os
import re
from collections import Counter

import numpy as np
from scipy.ndimage import uniform_filter1d

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.io.tables.table import Row, Table, column_key, read_table, readings

_log = logging.getLogger(__name__)

_LAYOUT = "Give a time column and one to three position columns, headed such as time_s and position_mm"
_FEWEST_SAMPLES = 8
_MISSING = {"", "na", "n_a", "nan", "null", "none"}
_TIME_WORDS = {"t", "time", "times", "timestamp"}
_COUNTER_WORDS = {"", "frame", "index", "sample", "n", "no", "nr", "row", "id"}
_POSITION_WORDS = {"x", "y", "z", "si", "ap", "lr", "amplitude", "position", "displacement", "signal", "value"}
_SECONDS = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "msec": 1e-3, "milliseconds": 1e-3, "min": 60.0}
_MILLIMETRES = {"mm": 1.0, "cm": 10.0, "m": 1000.0}
_DRIFT_S = 20.0


def read_trace(path: str | os.PathLike[str]) -> tuple[np.ndarray, np.ndarray]:
    """Times in seconds from the first sample, and the position in millimetres above end-exhale.

    Several coordinates are projected on their principal direction. Inhale is up, judged by the longer dwell at
    exhale. A few rows with a missing value or a time out of order are left out, and logged; many are refused.
    """
    table = read_table(path, lambda cell: bool(readings(cell)))
    words, rows, columns = _samples(table)
    numbers = {column: np.array([_number(table, row, column) for row in rows]) for column in columns}
    rising = [column for column in columns if _rises(numbers[column])]
    clock = _time_column(table, rising, words)
    moving = _position_columns(table, [column for column in columns if column not in rising], words)
    positions = np.column_stack([numbers[column] * (_unit(words[column], _MILLIMETRES) or 1) for column in moving])
    kept = _usable(table, rows, numbers[clock], positions)
    times = numbers[clock][kept] - numbers[clock][kept[0]]
    times *= _unit(words[clock], _SECONDS) or _seconds_by_sampling(table, times)
    return times, _signal(table, times, positions[kept])


def _samples(table: Table) -> tuple[dict[int, list[str]], list[Row], list[int]]:
    """The words of each heading, the rows between titles and footers, and the columns that hold numbers."""
    layouts = [tuple(column for column, cell in enumerate(row.cells) if readings(cell)) for row in table.rows]
    columns = Counter(layouts).most_common(1)[0][0]
    found = [index for index, layout in enumerate(layouts) if set(layout) >= set(columns)]
    if len(columns) < 2 or len(found) < _FEWEST_SAMPLES:
        raise InputError(table.path, f"there are not {_FEWEST_SAMPLES} rows with a time and a position", _LAYOUT)
    above = [row for row in table.rows[: found[0]] if all(_is_heading(row.cell(column)) for column in columns[1:])]
    if len(above) > 1 and all(column_key(above[-1].cell(column)) in _SECONDS | _MILLIMETRES for column in columns[1:]):
        headings = above[-2:]  # names, then a row of units
    else:
        headings = above[-1:]
    words = {
        column: [word for row in headings for word in column_key(_split_humps(row.cell(column))).split("_")]
        for column in columns
    }
    return words, list(table.rows[found[0] : found[-1] + 1]), list(columns)


def _is_heading(cell: str) -> bool:
    return column_key(cell) not in _MISSING and not readings(cell)


def _split_humps(heading: str) -> str:
    return re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", heading)


def _number(table: Table, row: Row, column: int) -> float:
    return np.nan if column_key(row.cell(column)) in _MISSING else table.number(row, column)


def _rises(values: np.ndarray) -> bool:
    return bool((np.diff(values[np.isfinite(values)]) > 0).mean() > 0.85)


def _time_column(table: Table, rising: list[int], words: dict[int, list[str]]) -> int:
    named = [column for column in rising if _TIME_WORDS & set(words[column]) or _unit(words[column], _SECONDS)]
    others = [column for column in rising if not _COUNTER_WORDS & set(words[column])]
    if named or len(others) == 1:
        return (named or others)[0]
    cause = "several columns could be the time" if others else "no column holds a time that rises from row to row"
    raise InputError(table.path, cause, _LAYOUT)


def _position_columns(table: Table, columns: list[int], words: dict[int, list[str]]) -> list[int]:
    named = [column for column in columns if (_POSITION_WORDS | set(_MILLIMETRES)) & set(words[column])]
    if not 1 <= len(named or columns) <= 3:
        raise InputError(table.path, f"{len(named or columns)} columns could hold the position", _LAYOUT)
    return named or columns


def _unit(words: list[str], units: dict[str, float]) -> float | None:
    return next((units[word] for word in reversed(words) if word in units), None)


def _usable(table: Table, rows: list[Row], times: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Indices of the rows that are complete and in order."""
    complete = np.isfinite(times) & np.isfinite(positions).all(axis=1)
    zero = np.count_nonzero(positions, axis=1) == 0
    distances = np.linalg.norm(positions[complete & ~zero], axis=1)
    if distances.size and distances.min() > np.ptp(distances):  # far from the origin, zeros mean a lost marker
        complete &= ~zero
    kept = np.flatnonzero(complete)[_longest_rise(times[complete])]
    closing = {len(rows) - 1} if zero[-1] and times[-1] == 0 else set()
    lost = sorted(set(range(len(rows))) - set(kept.tolist()) - closing)
    if lost:
        cause = f"{len(lost)} of {len(rows)} rows lack a value or are out of order, first on line {rows[lost[0]].line}"
        if len(lost) > max(2, 0.05 * len(rows)):
            raise InputError(table.path, cause, "Keep one recording, in the order of time")
        _log.warning("Left out of the breathing trace: %s.", cause)
    return kept


def _longest_rise(values: np.ndarray) -> list[int]:
    """Indices of the longest strictly rising subsequence, by patience sorting."""
    tails: list[int] = []
    previous = []
    for index, value in enumerate(values):
        length = bisect.bisect_left(tails, value, key=values.__getitem__)
        previous.append(tails[length - 1] if length else -1)
        tails[length : length + 1] = [index]
    chain = tails[-1:]
    while chain and previous[chain[-1]] >= 0:
        chain.append(previous[chain[-1]])
    return chain[::-1]


def _seconds_by_sampling(table: Table, times: np.ndarray) -> float:
    """The unit, s or ms, in which the sampling could have caught a breath."""
    step = float(np.median(np.diff(times)))
    units = [unit for unit in (1.0, 1e-3) if 5e-4 <= step * unit <= 1.5 and times[-1] * unit >= 2]
    if len(units) != 1:
        cause = f"the unit of time is unclear, with steps of {step:g}"
        raise InputError(table.path, cause, "Head the column time_s or time_ms")
    return units[0]


def _signal(table: Table, times: np.ndarray, positions: np.ndarray) -> np.ndarray:
    window = int(np.clip(_DRIFT_S / np.median(np.diff(times)), 2, len(times)))
    breaths = positions - uniform_filter1d(positions, window, axis=0)
    if not np.ptp(positions, axis=0).any():
        raise InputError(table.path, "the position never changes", _LAYOUT)
    direction = np.linalg.svd(breaths, full_matrices=False)[2][0]
    direction *= np.sign(direction[np.abs(direction).argmax()])
    along = breaths @ direction
    # Dwelling at exhale skews the signal towards inhale. A symmetric one keeps the file's own sign.
    skewness = np.mean((along - along.mean()) ** 3) / along.std() ** 3
    signal = positions @ (-direction if skewness < -0.1 else direction)
    return signal - np.percentile(signal, 5)
