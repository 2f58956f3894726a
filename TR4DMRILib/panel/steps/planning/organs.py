"""Plan, Organs: the structures of the planning system, followed through the frames."""

from __future__ import annotations

import functools
import math
import os
from collections.abc import Callable
from typing import Any

from TR4DMRILib.analysis.tumour.target_masks import MaskFile, default_name
from TR4DMRILib.core.errors import TR4DMRIError
from TR4DMRILib.methods.track_settings import TrackSettings
from TR4DMRILib.panel.findings import in_brief, show_figures
from TR4DMRILib.panel.registration_form import RegistrationForm
from TR4DMRILib.panel.settings_form import SettingsForm
from TR4DMRILib.panel.steps.planning import shared
from TR4DMRILib.panel.steps.targets import OWN_SETTINGS
from TR4DMRILib.panel.widgets import offer, say, show_path
from TR4DMRILib.panel.wording import in_panel_words
from TR4DMRILib.scene.decisions.organs import OrganNodes, likely_kind, shown_parts
from TR4DMRILib.scene.job import Job
from TR4DMRILib.scene.results.nodes import ResultNodes
from TR4DMRILib.scene.targets.nodes import chosen_target
from TR4DMRILib.scene.translation import _

_FILE, _UNTICKED, _DRAWN_ON = "plan.contours", "plan.unticked", "plan.drawn_on"
_IMAGES = {"": _("Not said"), "reference": _("The reference image"), "mid-position": _("The mid-position image")}
_UNCHECKED = _("Organs follow the fitted motion. Unlike a target, they are not checked against the images.")
_MOST_NAMED = 3


class OrgansSection(shared.TabSection):
    tab = "organsTab"

    def set_up(self) -> None:
        ui = self.ui
        self._registration = RegistrationForm(self, ui.planRegistrationFrame, "plan")
        self._place = shared.PlanPlace(self, ui.organsLiesOnChoice, ui.organsRegistrationButton)
        own = ("prv_mm", "allow_different_patients")
        self._form = SettingsForm(self, ui.organsAdvancedFrame, "plan.organs", TrackSettings, only=own)
        self._checks = {
            "contours": ui.organContoursCheck,
            "envelopes": ui.organEnvelopesCheck,
            "prvs": ui.organPrvsCheck,
        }
        self.add_sheet(ui.organsAdvancedButton, _("Settings for organs"), ui.organsAdvancedFrame)
        self.add_sheet(ui.chooseStructuresButton, _("Structures to track"), ui.structuresFrame)
        self.bind_path(ui.structureSetPath, _FILE)
        self.bind_choice(ui.organsDrawnOnChoice, _DRAWN_ON)
        self.bind_details(ui.organsDetailsButton, _("The organs"), self._details)
        self.on(ui.planTabs.currentChanged, lambda: None)  # any action is followed by a refresh
        self.on(ui.structuresList.itemChanged, self._note_ticks)
        self.on(ui.organsButton.clicked, lambda: self.once_stored(self._track))
        self.on(ui.distancesButton.clicked, self._plot)
        for check in self._checks.values():
            self.on(check.toggled, self._show)

    def refresh(self) -> None:
        self._registration.refresh()  # the dose's tab leads there too
        super().refresh()

    def refresh_tab(self, nodes: ResultNodes) -> None:
        ui = self.ui
        show_path(ui.structureSetPath, self.parameters.get(_FILE, ""))
        offer(ui.organsDrawnOnChoice, _IMAGES, self.parameters.get(_DRAWN_ON, ""))
        self._place.refresh()
        self._form.refresh()
        (is_gtv, unreadable), unticked = self._structures(), self.parameters.get(_UNTICKED, [])
        labels = {name: _("{name}, as a target").format(name=name) if gtv else name for name, gtv in is_gtv.items()}
        labels |= {name: _("{name}: the result's own target stays").format(name=name) for name in self._taken(nodes)}
        shared.offer_ticks(ui.structuresList, {name: (label, name not in unticked) for name, label in labels.items()})
        targets, organs = self._chosen(nodes)
        ui.organsButton.setEnabled(bool(targets or organs))
        ui.chooseStructuresButton.setEnabled(bool(is_gtv))
        found = self.logic.organs(nodes)
        say(ui.structuresLabel, unreadable or ("" if found else _offer_in_words(targets, organs, self._taken(nodes))))
        ui.organsFrame.setVisible(found is not None)
        if found is not None:
            self._refresh_found(nodes, found)

    def _refresh_found(self, nodes: ResultNodes, organs: OrganNodes) -> None:
        ui, target = self.ui, chosen_target(nodes)
        text = _("The organs nearest to {name}").format(name=target.name) if target else _("The organs")
        text += _(", of {count}").format(count=len(organs.rows)) * (len(organs.rows) > shared.MOST_FIGURES)
        verdict = "review" if organs.warnings else None
        is_current = shared.show_state(ui.organsVerdict, organs, verdict, text, _("track the structures again"))
        show_figures(ui.organsFigures, _nearest(organs, target.name if target else "") if is_current else [])
        say(ui.organsLabel, (in_brief(organs.warnings) or _UNCHECKED) if is_current else "")
        for role, check in self._checks.items():
            check.setChecked(role in shown_parts(organs))
        ui.distancesButton.setEnabled(self._chart(nodes) is not None)

    def _details(self, nodes: ResultNodes) -> str:
        return shared.in_full(self.logic.organs(nodes), _UNCHECKED)

    def _structures(self) -> tuple[dict[str, bool], str]:
        """Whether each structure of the file is a GTV; or why it cannot be read."""
        path = self.parameters.get(_FILE, "")
        return _read_structures(path, os.path.getmtime(path)) if os.path.isfile(path) else ({}, "")

    def _taken(self, nodes: ResultNodes) -> list[str]:
        """The structures whose names are those of targets. These may have been corrected, and so stay."""
        targets = {name.casefold() for name in self.logic.targets(nodes)}
        return [name for name in self._structures()[0] if default_name(name).casefold() in targets]

    def _chosen(self, nodes: ResultNodes) -> tuple[list[str], list[str]]:
        """The GTVs and the organs to track."""
        passed_over = {*self.parameters.get(_UNTICKED, []), *self._taken(nodes)}
        chosen = {name: is_gtv for name, is_gtv in self._structures()[0].items() if name not in passed_over}
        return [name for name in chosen if chosen[name]], [name for name in chosen if not chosen[name]]

    def _note_ticks(self) -> None:
        ticks = shared.ticks_of(self.ui.structuresList)
        self.parameters.set(_UNTICKED, [name for name, is_ticked in ticks.items() if not is_ticked])

    def _track(self) -> None:
        nodes, logic, path = self.nodes, self.logic, self.parameters.get(_FILE)
        (targets, organs), before = self._chosen(nodes), self.logic.organs(nodes)
        if before is not None and before.is_edited:
            self.ask(_("The organs were edited by hand. Discard those edits?"))
        unticked = [name for name in self._structures()[0] if name in self.parameters.get(_UNTICKED, [])]
        flags: dict[str, Any] = self._place.values() | self._form.values()
        flags |= {"drawn_on": self.parameters.get(_DRAWN_ON) or None}
        measuring = {
            key: value for key, value in self.parameters.settings("track", TrackSettings).items() if key in OWN_SETTINGS
        }
        jobs: list[Callable[[], Job[Any]]] = [
            functools.partial(logic.track.start, nodes, name=name, contour=path, segment=name, **measuring | flags)
            for name in targets
        ]
        gone = [name for name in map(default_name, unticked) if before is not None and name in before.rows]
        jobs += [functools.partial(logic.remove_organ.start, nodes, name) for name in gone]
        if organs:  # "all" passes over any that lies outside the image, where a name would be refused
            jobs.append(
                functools.partial(logic.track_organs.start, nodes, path, organs if unticked else "all", **flags)
            )
        self.start_each(jobs, lambda: self._tracked(nodes, organs))

    def _tracked(self, nodes: ResultNodes, wanted: list[str]) -> None:
        found = self.logic.organs(nodes)
        if missing := [name for name in map(default_name, wanted) if found is None or name not in found.rows]:
            text = _("Not tracked, since they lie outside the image or cannot be read: {names}.")
            self.activity.tell(text.format(names=", ".join(missing)))
        if nodes == self.logic.current:
            self.logic.show(nodes)

    def _show(self) -> None:
        self.logic.show_organs(self.nodes, **{role: check.isChecked() for role, check in self._checks.items()})
        self.logic.show(self.nodes)

    def _chart(self, nodes: ResultNodes) -> Any:
        organs, target = self.logic.organs(nodes), chosen_target(nodes)
        return None if organs is None or target is None else organs.chart(target.name)

    def _plot(self) -> None:
        self.logic.show_plot(self.nodes, self._chart(self.nodes))


@functools.lru_cache(maxsize=1)
def _read_structures(path: str, changed_at: float) -> tuple[dict[str, bool], str]:
    try:
        file = MaskFile(path)
    except (TR4DMRIError, OSError) as error:
        return {}, in_panel_words(error)
    return {name: likely_kind(name, file.kind(name)) == "GTV" for name in file.names}, ""


def _offer_in_words(targets: list[str], organs: list[str], taken: list[str]) -> str:
    def listed(names: list[str]) -> str:
        more = _(" and {count} more").format(count=len(names) - _MOST_NAMED) if len(names) > _MOST_NAMED + 1 else ""
        return ", ".join(names[:_MOST_NAMED] if more else names) + more

    parts = ((_("Targets: {names}."), targets), (_("Organs: {names}."), organs))
    own = (_("The result keeps its own {names}."), taken)
    return " ".join(text.format(names=listed(names)) for text, names in (*parts, own) if names)


def _nearest(organs: OrganNodes, target: str) -> list[tuple[str, str]]:
    rows = {name: row for name, row in organs.rows.items() if row["kind"] == "ORGAN"}
    figures = []
    for name in sorted(rows, key=lambda name: rows[name]["distance_mm"].get(target, [math.inf]))[: shared.MOST_FIGURES]:
        text = _("moves {mm:.0f} mm").format(mm=math.hypot(*rows[name]["range_mm"]))
        if gap := rows[name]["distance_mm"].get(target):
            words = _("as near as {mm:.1f} mm").format(mm=gap[0]) if gap[0] else _("touches it")
            text = f"{words}; {text}"
        figures.append((name, text))
    return figures
