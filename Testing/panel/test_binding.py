"""The host runs on PySide, and so cannot notice code that works only there. This reads the source for it."""

import ast
from pathlib import Path

import pytest
from PySide6 import QtCore, QtWidgets

ROOT = Path(__file__).resolve().parents[2]
SOURCES = [ROOT / "TR4DMRI" / "TR4DMRI.py", *sorted((ROOT / "TR4DMRILib" / "panel").rglob("*.py"))]


def property_names():
    kinds = [getattr(module, name) for module in (QtCore, QtWidgets) for name in dir(module) if name.startswith("Q")]
    metas = [kind.staticMetaObject for kind in kinds if isinstance(kind, type) and issubclass(kind, QtCore.QObject)]
    return {meta.property(index).name() for meta in metas for index in range(meta.propertyCount())}


# These are properties only of classes that the panel does not use; on its own objects they are methods.
PROPERTIES = property_names() - {"layout", "parent"}


def pyside_only(source):
    """The forms in the source that PythonQt would reject or misread."""
    for node in ast.walk(ast.parse(source)):
        text = ast.unparse(node) if isinstance(node, ast.Call | ast.Attribute | ast.Import | ast.ImportFrom) else ""
        if isinstance(node, ast.Import | ast.ImportFrom) and ("PySide" in text or "PyQt" in text):
            yield text
        elif isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute):
            is_getter = node.func.attr in PROPERTIES and not node.args and not node.keywords
            owner = ast.unparse(node.func.value)
            is_of_value = ".property(" in owner or owner.startswith("event")  # a size or an event has no properties
            if (is_getter and not is_of_value) or node.func.attr in ("emit", "exec"):
                yield text
        elif isinstance(node, ast.Call) and text.startswith(("isinstance(", "issubclass(")):
            if any(name in ast.unparse(node.args[1]) for name in ("qt.", "ctk.")):
                yield text
        elif isinstance(node, ast.Attribute) and text.startswith("qt."):
            parts = text.split(".")
            is_scoped_enum = len(parts) == 4 and all(part.isidentifier() and part[0].isupper() for part in parts[1:])
            if is_scoped_enum or node.attr in ("Signal", "Slot", "Property"):
                yield text


@pytest.mark.parametrize("path", SOURCES, ids=lambda path: path.name)
def test_the_panel_has_no_form_that_only_pyside_knows(path):
    assert list(pyside_only(path.read_text(encoding="utf-8"))) == []


@pytest.mark.parametrize(
    "source",
    [
        "w.value()",
        "self.ui.edit.text().strip()",
        "range(combo.count())",
        "combo.currentIndex()",
        "done = qt.Signal(int)",
        "self.done.emit(1)",
        "isinstance(w, qt.QSpinBox)",
        "qt.Qt.Orientation.Horizontal",
        "from PySide6 import QtCore",
    ],
)
def test_the_check_finds_each_such_form(source):
    assert list(pyside_only(source))


def test_the_check_passes_the_forms_that_work_in_both():
    source = "w.property('value'); w.setValue(3); w.isChecked(); w.clicked.connect(f); c.itemData(i); qt.Qt.Horizontal"
    assert list(pyside_only(source)) == []
