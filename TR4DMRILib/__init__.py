"""Time-resolved 4D MRI of breathing motion. Research software, not a medical device.

The names in ``__all__`` here and in ``TR4DMRILib.scene`` are the public interface, and keep working in later
releases. Those here are listed in ``__init__.pyi``. Each is imported when first used, so that importing the package
needs nothing but Python, and a function then refuses arguments that are not of its annotated types.
"""

import ast
import importlib
import os
import types

from TR4DMRILib.core.product import VERSION as __version__

with open(os.path.join(os.path.dirname(__file__), "__init__.pyi"), encoding="utf-8") as _stub:
    _MODULES = {
        line.names[0].name: line.module for line in ast.parse(_stub.read()).body if isinstance(line, ast.ImportFrom)
    }

__all__ = ["__version__", *sorted(_MODULES)]


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = getattr(importlib.import_module(_MODULES[name]), name)
    if isinstance(value, types.FunctionType):
        from TR4DMRILib.io.arguments import checked

        value = checked(value)
        value.__module__ = __name__  # where pickle looks for it
    return globals().setdefault(name, value)


def __dir__() -> list[str]:
    return __all__
