"""The times in a DICOM header, as seconds."""

from __future__ import annotations

import datetime
import functools
import math
import re

from TR4DMRILib.io.dicom import tags
from TR4DMRILib.io.dicom.parser import Values, private
from TR4DMRILib.io.scanner.slices import Clocks


def number(value: object, default: float = math.nan) -> float:
    """The value if it is one finite number."""
    return value if isinstance(value, float) and math.isfinite(value) else default


def clocks(values: Values) -> Clocks:
    get = values.get
    acquisition = _seconds(get("AcquisitionDate"), get("AcquisitionTime"))
    return Clocks(
        number(private(values, tags.PHILIPS_DYNAMIC_TIME)),
        number(get("TemporalPositionTimeOffset")),
        _date_time(get("FrameAcquisitionDateTime")),
        _date_time(get("FrameReferenceDateTime")),
        _date_time(get("AcquisitionDateTime")) if math.isnan(acquisition) else acquisition,
        number(get("NominalCardiacTriggerDelayTime") or get("TriggerTime", get("NominalCardiacTriggerDelayTime")))
        / 1e3,
        number(private(values, tags.GE_TIMER)),
        _seconds(get("ContentDate"), get("ContentTime")),
    )


def _date_time(text: str | None) -> float:
    return _seconds(text[:8], text[8:]) if text else math.nan


@functools.lru_cache(maxsize=1024)
def _seconds(date: str | None, time: str | None) -> float:
    """Since the year 2000, or since midnight if there is no date. An offset from UTC is the same for a whole scan."""
    parts = re.fullmatch(r"(\d\d):?(\d\d):?(\d\d(?:\.\d*)?)?(?:[+-]\d{4})?", time or "")
    if not parts:
        return math.nan
    try:
        days = (datetime.date.fromisoformat((date or "").replace(".", "")) - datetime.date(2000, 1, 1)).days
    except ValueError:
        days = 0
    return days * 86400 + int(parts[1]) * 3600 + int(parts[2]) * 60 + float(parts[3] or 0)
