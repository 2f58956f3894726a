"""Filling Qt's and Slicer's widgets, without disturbing one that is already right."""

from __future__ import annotations

import html
from collections.abc import Mapping, Sequence
from typing import Any

import ctk
import qt

_ROWS_SHOWN = 6


class Named:
    """The widgets of the .ui files as attributes."""

    def __init__(self, *roots: qt.QWidget) -> None:
        self._roots = roots

    def __getattr__(self, name: str) -> Any:
        found = (root.findChild(qt.QWidget, name) for root in self._roots)
        widget = next((each for each in found if each is not None), None)
        if widget is None:
            raise AttributeError(f"the panel has no widget named {name}")
        setattr(self, name, widget)
        return widget


def form_in(box: qt.QWidget) -> tuple[qt.QWidget, qt.QFormLayout]:
    """A new frame at the end of a box, and its form."""
    frame = qt.QWidget()
    form = qt.QFormLayout(frame)
    form.setContentsMargins(0, 0, 0, 0)
    form.setFieldGrowthPolicy(qt.QFormLayout.AllNonFixedFieldsGrow)
    box.layout().addWidget(frame)
    return frame, form


def choice_of(combo: qt.QComboBox) -> Any:
    return combo.itemData(combo.property("currentIndex"))


def choose(combo: qt.QComboBox, key: str) -> None:
    combo.setCurrentIndex(max(combo.findData(key), 0))


def offer(combo: qt.QComboBox, labels: Mapping[str, str], chosen: str | None = None) -> None:
    """List labels by key. Without ``chosen``, the present choice stays."""
    chosen = choice_of(combo) if chosen is None else chosen
    listed = [(combo.itemData(index), combo.itemText(index)) for index in range(combo.property("count"))]
    if listed != list(labels.items()):
        combo.clear()
        for key, label in labels.items():
            combo.addItem(label, key)
    choose(combo, chosen)


def say(label: qt.QLabel, *lines: str) -> None:
    """Show the lines that are not empty, and hide a label without any."""
    label.setText("\n".join(filter(None, lines)))
    label.setVisible(any(lines))


def fill_table(table: qt.QTableWidget, rows: Sequence[Sequence[str]], rows_shown: int = _ROWS_SHOWN) -> None:
    """Show the rows in a table just high enough, and hide a table without any."""
    table.setRowCount(len(rows))
    for row, texts in enumerate(rows):
        for column, text in enumerate(texts):
            item = qt.QTableWidgetItem(text)
            item.setToolTip("<p>" + html.escape(text) + "</p>")  # wraps, and stays text
            table.setItem(row, column, item)
    for column in range(table.property("columnCount") - 1):
        table.resizeColumnToContents(column)
    table.resizeRowsToContents()
    table.setFixedHeight(table.rowHeight(0) * (min(len(rows), rows_shown) + 1) + 6)
    table.setVisible(bool(rows))


def limit_to_folders(edit: ctk.ctkPathLineEdit) -> None:
    edit.filters = ctk.ctkPathLineEdit.Dirs


def path_in(edit: ctk.ctkPathLineEdit) -> str:
    """The path without the quotes that Windows' "Copy as path" puts round it."""
    return edit.currentPath.strip().strip('"')


def show_path(edit: ctk.ctkPathLineEdit, path: str) -> None:
    if path_in(edit) != path:
        edit.setCurrentPath(path)


def set_up_selector(selector: Any, node_types: Sequence[str], scene: Any, *only: Sequence[str]) -> None:
    """Make a ``qMRMLNodeComboBox`` offer existing nodes of exactly these types, or none.

    ``only`` are filters: a type, an attribute that it must have and, optionally, its value.
    """
    selector.nodeTypes = list(node_types)
    for wanted in only:  # a selector ignores a filter for a type that it does not have yet
        selector.addAttribute(*wanted)
    selector.showChildNodeTypes = False
    selector.noneEnabled = True
    selector.addEnabled = False
    selector.removeEnabled = False
    selector.setMRMLScene(scene)
