"""What the sections of Plan and Treatment share."""

from __future__ import annotations

import html
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any

import qt

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.panel.findings import as_paragraphs, show_verdict
from TR4DMRILib.panel.registration_form import chosen_registration, lies_on_mr
from TR4DMRILib.panel.section import Section
from TR4DMRILib.panel.widgets import choice_of, offer, path_in
from TR4DMRILib.scene.decisions.kept import KeptNodes
from TR4DMRILib.scene.job import Job
from TR4DMRILib.scene.parameters import LIES_ON
from TR4DMRILib.scene.results.nodes import ResultNodes
from TR4DMRILib.scene.results.tables import read_table
from TR4DMRILib.scene.translation import _

MOST_FIGURES = 5
_IMAGES = {"ct": _("The planning CT"), "mr": _("This scan")}


class TabSection(Section):
    """One tab within a step. ``tab`` names its widget."""

    tab: str

    def refresh(self) -> None:
        """Finding what is out of date reads files, so it is done only for the tab that is open."""
        tab = getattr(self.ui, self.tab)
        if (nodes := self.logic.current) is not None and tab.isVisibleTo(self.ui.tabs):
            tab.setEnabled(not self.activity.is_busy)
            self.refresh_tab(nodes)

    def refresh_tab(self, nodes: ResultNodes) -> None:
        raise NotImplementedError

    def bind_path(self, edit: Any, key: str | Callable[[], str]) -> None:
        self.on_path(edit, lambda: self.parameters.set(key if isinstance(key, str) else key(), path_in(edit)))

    def bind_choice(self, combo: qt.QComboBox, key: str) -> None:
        self.on(combo.currentIndexChanged, lambda: self.parameters.set(key, choice_of(combo)))

    def bind_details(self, button: Any, title: str, details: Callable[[ResultNodes], str]) -> None:
        def text() -> str:
            return "" if (nodes := self.logic.current) is None else details(nodes)

        self.on(button.clicked, lambda: self.sheets.show_details(title, text))

    def start_each(self, jobs: Sequence[Callable[[], Job[Any]]], then: Callable[[], object]) -> None:
        """One after another, until one fails."""
        if jobs:
            self.start(jobs[0](), lambda outcome: self.start_each(jobs[1:], then))
        else:
            then()


class PlanPlace:
    """The choice of the image that the plan lies on, with the button that leads to its registration."""

    def __init__(self, section: TabSection, choice: qt.QComboBox, button: Any) -> None:
        self._parameters, self._choice, self._button = section.parameters, choice, button
        section.bind_choice(choice, LIES_ON)
        section.add_sheet(button, _("From the planning CT"), section.ui.planRegistrationFrame)

    def refresh(self) -> None:
        offer(self._choice, _IMAGES, self._parameters.get(LIES_ON, "ct"))
        self._button.setEnabled(not lies_on_mr(self._parameters))

    def values(self) -> dict[str, Any]:
        """A file that is not DICOM does not say which image it lies on, so that is never assumed."""
        if lies_on_mr(self._parameters):
            return {}
        if not (registration := chosen_registration(self._parameters)):
            remedy = _('Choose it under "Registration", or say that the plan lies on this scan')
            raise InputError(_("The plan"), _("it lies on the planning CT, and no registration is chosen"), remedy)
        return registration


def show_state(label: qt.QLabel, kept: KeptNodes, verdict: str | None, text: str, remedy: str) -> bool:
    """The verdict, unless it is out of date. Returns whether its figures may be shown."""
    is_current = not kept.is_out_of_date
    show_verdict(label, *((verdict, text) if is_current else ("fail", _("Out of date: {0}").format(remedy))))
    return is_current


def tracked_later(tracked: Iterable[str], known: Collection[str]) -> list[str]:
    """A warning, if any structure is missing from the figures."""
    later = ", ".join(name for name in tracked if name not in known)
    return [_("Tracked later, and so missing from these figures: {names}.").format(names=later)] * bool(later)


def cautions(kept: KeptNodes, *notes: str, warnings: Sequence[str] | None = None) -> str:
    """HTML for all that is to be read before its figures."""
    outdated = _("A target or an organ has changed since, or frames were left out or put back.")
    parts = [as_paragraphs([outdated] * kept.is_out_of_date, _("Out of date"))]
    parts.append(as_paragraphs(kept.warnings if warnings is None else warnings, _("Warnings")))
    return "".join(parts) + as_paragraphs(notes, _("How to read it"))


def in_full(kept: KeptNodes | None, *notes: str, warnings: Sequence[str] | None = None, lead: int = 1) -> str:
    """The `cautions`, and a block for each row of the table, headed by its first ``lead`` cells."""
    if kept is None:
        return ""
    parts = [cautions(kept, *notes, warnings=warnings)]
    headings, rows = read_table(kept.table)
    for row in rows:
        cells = zip(headings[lead:], row[lead:], strict=True)
        lines = "<br>".join(html.escape(f"{heading}: {cell}") for heading, cell in cells)
        parts.append(f"<p><b>{html.escape(', '.join(row[:lead]))}</b><br>{lines}</p>")
    return "".join(parts)


def offer_ticks(widget: qt.QListWidget, items: Mapping[str, tuple[str, bool]]) -> None:
    """List labels by key, each ticked or not."""
    rows = [widget.item(row) for row in range(widget.property("count"))]
    if [(row.data(qt.Qt.UserRole), row.data(qt.Qt.DisplayRole)) for row in rows] != [
        (key, item[0]) for key, item in items.items()
    ]:
        widget.clear()
        for key, (label, _is_ticked) in items.items():
            widget.addItem(label)
            widget.item(widget.property("count") - 1).setData(qt.Qt.UserRole, key)
    for row, (_label, is_ticked) in enumerate(items.values()):
        widget.item(row).setCheckState(qt.Qt.Checked if is_ticked else qt.Qt.Unchecked)


def ticks_of(widget: qt.QListWidget) -> dict[str, bool]:
    rows = (widget.item(row) for row in range(widget.property("count")))
    return {row.data(qt.Qt.UserRole): row.checkState() == qt.Qt.Checked for row in rows}
