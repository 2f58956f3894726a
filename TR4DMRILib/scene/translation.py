"""Marks text for translation. Without the application there is no translator, and text stays as written."""

try:
    from slicer.i18n import tr as _
except ImportError:

    def _(text: str) -> str:
        return text


__all__ = ["_"]
