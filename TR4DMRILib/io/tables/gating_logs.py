"""The logs of breathing monitors: Varian's RPM, and the physiological monitoring units of Siemens and Philips.

No maker publishes its format. What is known here is from the readers of plastimatch and the PhysIO toolbox.
"""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.io.tables.recording import Recording
from TR4DMRILib.io.tables.table import column_key, read_table, readings

TICK_S = 2.5e-3

_DAY_MS = 86_400_000
_RPM_LAYOUT = ("amplitude", "phase", "timestamp", "validflag")
_LOST_TRACK = -1
_PMU_RATES_HZ = (50, 100, 200, 400, 800)
_PMU_TRIGGERS = (5000, 6000)
_PHILIPS_HZ = 496  # of the wireless sensors. The wired ones of older systems give 500, and the log does not say which
_PHILIPS_START = 0x10
_RESPIRATORY_LOG = "Give the respiratory log: the .resp file, or the one that ends in _RESP.log"


def read_gating_log(path: Path, text: str) -> Recording | None:
    """None if the text is in none of these formats."""
    start = text[:4000]
    if re.search(
        r"(Data_layout|Scale_factor)\s*=|amplitude\W+phase\W+timestamp\W+validflag|CRC.*\s+VERSION", start, re.I
    ):
        return _rpm(path, text)
    if re.search(r"(TIME|ACQ_START)_TICS", start, re.I):
        return _siemens_ticks(path, text)
    if re.match(r"\s*(\d+\s+){4,5}5002\s+[A-Za-z]", start) or "LogStartMDHTime" in text[-4000:]:
        return _siemens_stream(path, text)
    if re.search(r"v1raw\W+v2raw", start, re.I):
        return _philips(path, text)
    return None


def _belt(times: np.ndarray, values: np.ndarray, lines: list[int], seconds: float, *notes: str) -> Recording:
    """The pressure in a scanner's own belt or cushion, which rises on inhaling."""
    return Recording(times, values[:, None].astype(float), lines, seconds, False, is_certain=True, notes=notes)


def _philips(path: Path, text: str) -> Recording:
    """A SCANPHYSLOG: a row for each sample, under a comment that names the columns. Marks are hexadecimal."""
    rows = [(number, re.findall(r'[^\s,;"#]+', line.lower())) for number, line in enumerate(text.splitlines(), start=1)
            if not line.lstrip(' \t,;"').startswith("#") or "v1raw" in line.lower()]  # fmt: skip
    first = next(at for at, (_, words) in enumerate(rows) if "v1raw" in words or at == len(rows) - 1)
    names, rows = (
        rows[first][1],
        [(number, words) for number, words in rows[first + 1 :] if words and words != rows[first][1]],
    )
    if "resp" not in names:
        raise InputError(path, "this Philips log has no resp column", "Give a log of a scan with the respiratory belt")
    if rows and len(rows[-1][1]) < len(names):  # the log was copied while it was written
        rows.pop()
    values, column = [], names.index("resp")
    for number, words in rows:
        word = words[column].replace("\N{MINUS SIGN}", "-") if len(words) == len(names) else ""
        if not re.fullmatch(r"[-+]?\d+(\.0*)?", word):
            cause = f"line {number} of this Philips log is not {len(names)} whole numbers"
            raise InputError(path, cause, "Copy the log again, as the scanner wrote it")
        values.append(float(word))
    if len(set(values)) < 2:
        raise InputError(path, "this Philips log has no breathing in its resp column", "Record with the belt attached")
    note = f"A Philips log states no rate. {_PHILIPS_HZ} Hz was taken; with wired sensors, times are 0.8% too long."
    marks = (words[names.index("mark")] if "mark" in names else "" for _, words in rows)
    starts = [at for at, mark in enumerate(marks) if re.fullmatch("[0-9a-f]+", mark) and int(mark, 16) & _PHILIPS_START]
    note += f" Its last mark of a scan's start is at {starts[-1] / _PHILIPS_HZ:.2f} s." if starts else ""
    return _belt(np.arange(len(rows)) / _PHILIPS_HZ, np.array(values), [number for number, _ in rows], 1.0, note)


def _rpm(path: Path, text: str) -> Recording:
    """An exported ``.vxp`` file, or the system's own ``.dat``. Times are milliseconds, and phase 0 is peak inhale."""
    header = {column_key(key): value for key, value in re.findall(r"^\W*(\w[\w ]*)=[ \t]*([^\r\n]*)", text, re.M)}
    header = {key: value.strip('",;\t ') for key, value in header.items()}
    layout = tuple(column_key(name) for name in re.split("[,;\t]", header.get("data_layout", "")) if name.strip())
    if not layout:
        is_wide = "crc" in header and not re.search(r"\[Header\]", text, re.I) and header.get("version", "") >= "1.7"
        layout = ("amplitude", "", "", *_RPM_LAYOUT[1:]) if is_wide else _RPM_LAYOUT
    scale = min(readings(header.get("scale_factor", "10")).values(), default=0)  # without one, centimetres
    if not scale > 0 or not {"amplitude", "timestamp"} <= set(layout):
        raise InputError(path, "its Scale_factor or Data_layout is damaged", "Export the trace from RPM again")
    table = read_table(path, lambda cell: bool(readings(cell)))
    columns = {name: layout.index(name) for name in _RPM_LAYOUT if name in layout}
    whole = [at for at, row in enumerate(table.rows) if all(readings(row.cell(n)) for n in columns.values())]
    rows = table.rows[whole[0] : whole[-1] + 1] if whole else ()
    values = {
        name: np.array([table.number(row, n) if row.cell(n) else np.nan for row in rows]) for name, n in columns.items()
    }
    heights = np.where(values.get("validflag", 0) == _LOST_TRACK, np.nan, values["amplitude"] * scale)
    with_phase = np.cos(values.get("phase", np.zeros(len(rows))))
    known = np.isfinite(heights + with_phase)
    agreement = 0.0
    if known.any() and np.ptp(heights[known]) > 0 and np.ptp(with_phase[known]) > 1:
        agreement = np.corrcoef(heights[known], with_phase[known])[0, 1]
    is_certain = bool(abs(agreement) > 0.5)
    inhale = 1 if is_certain and agreement > 0 else -1
    lines, patient = [row.line for row in rows], {"PatientID": header.get("patient_id", "")}
    return Recording(values["timestamp"], heights[:, None], lines, 1e-3, True, inhale, is_certain, patient)


def _siemens_ticks(path: Path, text: str) -> Recording:
    """Rows of tick, channel and value, or of tick and value. A row that names a trigger holds no sample."""
    channels: dict[str, list[tuple[int, int, int]]] = {}
    heading = re.search(r"(?<!ACQ_)Time_tics\W+(\w+)", text, re.I)
    for number, line in enumerate(text.splitlines(), start=1):
        words = re.split(r'[\s,;"]+', line.strip().strip('",;'))
        if heading and len(words) > 1 and not words[1][:1].isalpha():
            words = [words[0], heading[1], words[1]]
        if len(words) > 2 and words[0].isdecimal() and "RESP" in words[1].upper():
            if not re.fullmatch(r"-?\d+", words[2]):
                raise InputError(path, f"line {number} has {words[2]!r} in place of a number", "Correct that line")
            if not any("TRIG" in word.upper() for word in words[3:]):
                channels.setdefault(words[1].upper(), []).append((int(words[0]), int(words[2]), number))
    if not channels:
        raise InputError(path, "this Siemens log has no respiratory channel", _RESPIRATORY_LOG)
    tables = [np.array(rows) for rows in channels.values()]
    ticks, values, lines = next((table for table in tables if np.ptp(table[:, 1])), tables[0]).T
    ticks = np.unwrap(ticks, period=round(_DAY_MS / 1e3 / TICK_S))
    return _belt(ticks.astype(float), values, lines.tolist(), TICK_S)


def _siemens_stream(path: Path, text: str) -> Recording:
    """Four numbers, the samples, 5003 and a footer. Among the samples are triggers, and messages from 5002 to 6002."""
    version = re.search(r"LOGVERSION(?:_([A-Z]+))?\s+(\d+)", text)
    kind = (version and version[1]) or path.suffix[1:].upper()
    if kind in ("PULS", "ECG", "EXT", "EXT2"):
        raise InputError(path, f"this is a Siemens {kind} log, not a breathing trace", _RESPIRATORY_LOG)
    stream = re.sub(
        r"\b5002\s(.*?)\b6002\b", lambda found: " ; " * ("uiHwRevision" in found[1]) + " ", text, flags=re.S
    )
    stream = re.split(r"\b5003\b|[A-Za-z]", stream, maxsplit=1)[0]
    # Before the message on the hardware come samples from which the unit learnt to find its triggers.
    training, mark, rest = stream.partition(";")
    words = (
        rest.replace(";", " ").split() if mark and len(rest) > len(training) else stream.replace(";", " ").split()[4:]
    )
    try:
        samples = np.array(words, float)
    except ValueError:
        raise InputError(path, "its samples are not all numbers", "Copy the log again") from None
    samples = samples[~np.isin(samples, _PMU_TRIGGERS)]
    # Version 3 follows the belt's sample with four of the table's sensors, whose high bits name them.
    if version and version[2] == "3" and np.mean(samples > 4095) > 0.3:
        samples = samples[::5]
    times = np.arange(len(samples)) / _pmu_rate(path, text, len(samples))
    return _belt(times, samples, [1] * len(samples), 1.0)


def _pmu_rate(path: Path, text: str, count: int) -> float:
    """Samples a second: as the log states, if its start and stop agree, or else as those give it."""
    ends = [re.search(rf"Log{end}MDHTime:\s*(\d+)", text) for end in ("Start", "Stop")]
    duration_ms = (int(ends[1][1]) - int(ends[0][1])) % _DAY_MS if ends[0] and ends[1] else 0
    measured = 1e3 * count / duration_ms if duration_ms else None
    stated = [int(rate) for rate in re.findall(r"RESP_SAMPLES_PER_SECOND\s*=\s*([1-9]\d*)", text)[:1]]
    for rate in (*stated, *_PMU_RATES_HZ) if measured else stated:
        if measured is None or abs(measured / rate - 1) < 0.1:
            return rate
    cause = f"its {count} samples do not fill the {duration_ms / 1e3:g} s between its start and stop at any known rate"
    cause = cause if measured else "it ends without its start and stop times, so its sampling rate is unknown"
    raise InputError(path, cause, "Copy the whole log again")
