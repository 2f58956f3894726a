"""A form made from a settings class, and bound to the parameter node."""

from __future__ import annotations

import contextlib
import dataclasses
import math
from collections.abc import Callable, Collection, Mapping
from typing import Any

import qt

from TR4DMRILib.core.settings import Settings, applying, setting_kinds
from TR4DMRILib.panel.section import Section
from TR4DMRILib.panel.setting_words import CHOICES, label_for
from TR4DMRILib.panel.widgets import choice_of, offer
from TR4DMRILib.scene.translation import _


def typed(text: str, kind: type, default: Any) -> Any:
    """What was typed, with a decimal point or comma. Text that is no number is kept, for the logic to refuse."""
    text = text.strip()
    if not text:
        return default
    if kind is not str:
        with contextlib.suppress(ValueError):
            if math.isfinite(number := kind(text.replace(",", "."))):
                return number
    return text


class SettingsForm:
    """One row for each field that applies. An empty box means the default, which it shows in grey."""

    def __init__(
        self,
        section: Section,
        box: qt.QWidget,
        group: str,
        kind: type[Settings],
        leave_out: Collection[str] = (),
        only: Collection[str] = (),
    ) -> None:
        self._section, self._group, self._kind = section, group, kind
        self._shows: dict[str, Callable[[Any], None]] = {}
        self._rows: dict[str, tuple[qt.QLabel, qt.QWidget]] = {}
        self.frame, grid = qt.QWidget(), qt.QGridLayout()  # a form would keep the gaps of its hidden rows
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setVerticalSpacing(2)
        grid.setColumnStretch(1, 1)
        self.frame.setLayout(grid)
        box.layout().addWidget(self.frame)
        kinds = setting_kinds(kind)
        for field in dataclasses.fields(kind):
            if field.name not in leave_out and field.name in (only or kinds):
                widget = self._widget(field, kinds[field.name])
                widget.setObjectName(f"{group}_{field.name}")
                widget.setToolTip(_(field.metadata["help"]))
                row = (qt.QLabel(f"{label_for(field.name, group) or field.name}:"), widget)
                for column, part in enumerate(row):
                    grid.addWidget(part, len(self._rows), column)
                self._rows[field.name] = row

    def values(self, given: Mapping[str, Any] | None = None) -> dict[str, Any]:
        """Those that apply. ``given`` are the inputs, and any settings that are made elsewhere."""
        stored = self._section.parameters.settings(self._group, self._kind)
        return {name: stored[name] for name in applying(self._kind, stored | dict(given or {})) if name in self._rows}

    def refresh(self, given: Mapping[str, Any] | None = None) -> None:
        values = self.values(given)
        for name, row in self._rows.items():
            for part in row:
                part.setVisible(name in values)
            if name in values:
                self._shows[name](values[name])

    def _widget(self, field: dataclasses.Field[Any], kind: type) -> qt.QWidget:
        def store(signal: Any, read: Callable[[], Any]) -> None:
            self._section.on(signal, lambda: self._section.parameters.set(f"{self._group}.{field.name}", read()))

        choices = list(field.metadata["choices"] or ((True, False) if kind is bool and field.default is None else ()))
        if choices:
            combo = qt.QComboBox()
            values = {str(value): value for value in [None] * (field.default is None) + choices}
            labels = {key: _("Default") if value is None else CHOICES.get(key, key) for key, value in values.items()}
            store(combo.currentIndexChanged, lambda: values[choice_of(combo)])
            self._shows[field.name] = lambda value: offer(combo, labels, str(value))
            return combo
        if kind is bool:
            check = qt.QCheckBox()
            store(check.toggled, lambda: check.isChecked())
            self._shows[field.name] = lambda value: check.setChecked(bool(value))
            return check
        edit = qt.QLineEdit()
        edit.setPlaceholderText(_("default") if field.default is None else str(field.default))

        def read() -> Any:
            return typed(edit.property("text"), kind, field.default)

        def show(value: Any) -> None:
            if read() != value:
                edit.setText("" if value == field.default else str(value))

        store(edit.textChanged, read)
        self._shows[field.name] = show
        return edit
