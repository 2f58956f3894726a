"""The library's names and figures in the panel's words."""

from __future__ import annotations

import dataclasses

from TR4DMRILib.core.errors import TR4DMRIError, as_flag
from TR4DMRILib.core.settings import Settings
from TR4DMRILib.export.settings import ExportSettings
from TR4DMRILib.methods.table import TEACHING
from TR4DMRILib.methods.track_settings import TrackSettings
from TR4DMRILib.scene.translation import _

_UNITS = {"mm": "mm", "s": "s", "ms": "ms", "hz": "Hz", "gb": "GB"}
_CAPITALS = {"id", "t1", "t2", "bh", "tv", "ptv"}
_OWN_LABELS = {
    "frame": _("The frame that is shown"),
    "structure": _("Structure"),
    "invert_registration": _("It moves"),
    "ct": _("CT folder"),
}


def label_for(name: str) -> str:
    """``knot_mm`` as "Knot (mm)"."""
    *words, last = (word.upper() if word in _CAPITALS else word for word in name.split("_"))
    text = " ".join([*words, f"({_UNITS[last]})" if words and last in _UNITS else last])
    return _(text[0].upper() + text[1:])


def in_panel_words(error: Exception) -> str:
    """A message with its settings named as the panel's fields."""
    kinds: list[type[Settings]] = [ExportSettings, TrackSettings, *(method.settings for method in TEACHING.values())]
    labels = {field.name: label_for(field.name) for kind in kinds for field in dataclasses.fields(kind)}
    labels |= {each.option: _(each.label) for method in TEACHING.values() for each in method.inputs if each.option}
    labels |= _OWN_LABELS
    if not isinstance(error, TR4DMRIError):
        return str(error)
    return error.message(lambda name: f'"{labels[name]}"' if name in labels else as_flag(name))


def time_left(seconds: float | None) -> str:
    if seconds is None:
        return ""
    if seconds < 90:
        return _(", about {count} s left").format(count=max(round(seconds / 5), 1) * 5)
    return _(", about {count} min left").format(count=round(seconds / 60))
