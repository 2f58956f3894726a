"""The library's names and figures in the panel's words."""

from __future__ import annotations

from TR4DMRILib.core.errors import TR4DMRIError, as_flag
from TR4DMRILib.methods.table import METHODS
from TR4DMRILib.panel.setting_words import label_for
from TR4DMRILib.scene.translation import _


def in_panel_words(error: Exception) -> str:
    """A message with its settings named as the panel's fields."""
    if not isinstance(error, TR4DMRIError):
        return str(error)
    inputs = {each.option: _(each.label) for method in METHODS.values() for each in method.inputs}

    def naming(name: str) -> str:
        return f'"{label}"' if (label := label_for(name) or inputs.get(name)) else as_flag(name)

    text, subject = error.message(naming), label_for(error.subject)
    return subject + text.removeprefix(error.subject) if subject and "_" in error.subject else text


def time_left(seconds: float | None) -> str:
    if seconds is None:
        return ""
    if seconds < 90:
        return _(", about {count} s left").format(count=max(round(seconds / 5), 1) * 5)
    return _(", about {count} min left").format(count=round(seconds / 60))
