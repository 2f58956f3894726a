"""Provides Slicer's flat ``qt`` module: from PythonQt in an interpreter that embeds it, and else from PySide6."""

import importlib
import os
import sys
import types

IS_PYTHONQT = "PythonQt" in sys.modules
NAME = "PythonQt" if IS_PYTHONQT else "PySide6"

qt = sys.modules["qt"] = types.ModuleType("qt")
for _kit in ("QtCore", "QtGui", "QtUiTools") + (() if IS_PYTHONQT else ("QtWidgets",)):
    _module = importlib.import_module(f"{NAME}.{_kit}")
    vars(qt).update({name: getattr(_module, name) for name in dir(_module) if name.startswith(("Q", "qVersion"))})

if IS_PYTHONQT:
    qt.QObject = importlib.import_module("PythonQt.private").QObject
else:
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    application = qt.QApplication([])
