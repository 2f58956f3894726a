"""Step 4, first half: seed, grow, correct and track."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from TR4DMRILib.analysis.tumour.target_masks import structure_names
from TR4DMRILib.core.errors import InputError
from TR4DMRILib.methods.track_settings import TrackSettings
from TR4DMRILib.panel.registration_form import RegistrationForm
from TR4DMRILib.panel.section import Section
from TR4DMRILib.panel.settings_form import SettingsForm
from TR4DMRILib.panel.widgets import choice_of, choose, offer, path_in, say, set_up_selector
from TR4DMRILib.scene.review import views
from TR4DMRILib.scene.review.overlays import is_on_show
from TR4DMRILib.scene.targets import seeding
from TR4DMRILib.scene.targets.drafts import Draft, draft_of, has_corrections, is_aside
from TR4DMRILib.scene.targets.nodes import TargetNodes, chosen_target
from TR4DMRILib.scene.targets.tracking import next_name, taken_name
from TR4DMRILib.scene.translation import _

_DRAWN_ON = {
    "": _("Not said: check it"),
    "reference": _("The reference image"),
    "mid-position": _("The mid-position image"),
    "frame": _("The frame that is shown"),
}
_AWAITED = {True: _("Click on tumour that the draft misses."), False: _("Click on a part that is not tumour.")}
_SET_ELSEWHERE = ("threshold", "box_mm", "drawn_on", "prv_mm")
_CONTOUR = "track.contour"


class GTVSection(Section):
    def set_up(self) -> None:
        ui = self.ui
        self._form = SettingsForm(self, ui.trackSettingsBox, "track", TrackSettings, leave_out=_SET_ELSEWHERE)
        self._registration = RegistrationForm(self, ui.trackRegistrationBox, "track")
        self._awaited: bool | None = None
        set_up_selector(ui.contourSelector, ["vtkMRMLSegmentationNode"], self.logic.scene)
        offer(ui.drawnOnChoice, _DRAWN_ON)
        ui.nameEdit.setText("GTV")
        self.on(ui.seedButton.clicked, self._place_seed)
        self.on(ui.boxCheck.toggled, self._toggle_box)
        self.on(ui.growButton.clicked, self._grow)
        self.on(ui.includeButton.clicked, lambda: self._await_click(include=True))
        self.on(ui.excludeButton.clicked, lambda: self._await_click(include=False))
        self.on(ui.undoButton.clicked, self._undo_click)
        self.on(ui.thresholdSlider.valueChanged, self._regrow)
        self.on(ui.editButton.toggled, lambda: self._edit() if ui.editButton.isChecked() else self.editor.close())
        self.on(ui.correctTargetButton.clicked, self._correct_target)
        self.on(ui.contourSelector.nodeActivated, self._store_contour)
        self.on(ui.trackButton.clicked, self._track)
        self.on_path(ui.contourPath, self._list_structures)
        self.on(ui.trackFileButton.clicked, self._track_file)

    def refresh(self) -> None:
        ui, nodes = self.ui, self.logic.current
        for part in (ui.gtvFrame, ui.planningSection, ui.trackSection):
            part.setEnabled(nodes is not None and not self.activity.is_busy)
        self._form.refresh()
        self._registration.refresh()
        seeded = nodes is not None and seeding.seed_point(nodes) is not None
        boxed = nodes is not None and nodes.box is not None
        draft = None if nodes is None else draft_of(nodes)
        contour = self.parameters.node.GetNodeReference(_CONTOUR)
        ui.contourSelector.setCurrentNodeID("" if contour is None else contour.GetID())
        ui.drawnOnChoice.setEnabled(contour is not None or bool(path_in(ui.contourPath)))
        ui.boxCheck.setChecked(boxed)
        ui.boxCheck.setEnabled(seeded or boxed)
        ui.growButton.setEnabled(seeded)
        is_placing = nodes is not None and views.is_placing(nodes.clicks)
        for button, include in ((ui.includeButton, True), (ui.excludeButton, False)):
            button.setEnabled(seeded and draft is not None)
            button.setChecked(is_placing and self._awaited is include)
        ui.undoButton.setEnabled(nodes is not None and seeding.click_count(nodes) > 0)
        # It cannot ask about corrections: a slider whose click ends in a dialog goes on repeating that click.
        ui.thresholdSlider.setEnabled(seeded and draft is not None and not has_corrections(self.nodes))
        ui.editButton.setEnabled(draft is not None)
        ui.editButton.setChecked(nodes is not None and self.editor.is_editing(nodes.draft))
        ui.trackButton.setEnabled(draft is not None or contour is not None)
        if contour is not None:
            say(ui.draftLabel, _("The contour to track is {name}.").format(name=contour.GetName()))
        elif is_placing and self._awaited is not None:
            say(ui.draftLabel, _AWAITED[self._awaited])
        elif draft is not None:
            self._show_draft(draft)
        elif nodes is not None and views.is_placing(nodes.seed):
            say(ui.draftLabel, _("Click inside the tumour."))
        else:
            say(ui.draftLabel, _("Press Grow.") if seeded else "")

    def take_click(self) -> None:
        """Act on a click that the user has made in a view."""
        if self._awaited is not None:
            self._awaited = None
            self.logic.take_click(self.nodes)

    def _show_draft(self, draft: Draft) -> None:
        slider, (low, high) = self.ui.thresholdSlider, draft.limits
        if draft.threshold is not None and not slider.isSliderDown():
            slider.setValue(round(slider.property("maximum") * (draft.threshold - low) / (high - low or 1)))
        if has_corrections(self.nodes):
            text = _("Draft on frame {frame}, corrected by hand: {volume:.1f} ml.")
        elif is_aside(self.nodes):
            say(self.ui.draftLabel)
            return
        elif draft.threshold is None:
            text = _("Draft on frame {frame}: {volume:.1f} ml.")
        else:
            text = _("Grown on frame {frame} at threshold {threshold:.5g}: {volume:.1f} ml.")
        state = text.format(frame=draft.frame, threshold=draft.threshold, volume=draft.volume_ml)
        say(self.ui.draftLabel, state, *draft.warnings)

    def _place_seed(self) -> None:
        self._before_growing()
        if not self._name() or taken_name(self.nodes, self._name()):
            self.ui.nameEdit.setText(next_name(self.nodes))
        self.logic.place_seed(self.nodes)

    def _toggle_box(self) -> None:
        (self.logic.set_box if self.ui.boxCheck.isChecked() else self.logic.remove_box)(self.nodes)

    def _before_growing(self) -> None:
        self.keep_corrections()
        self.editor.close()

    def _grow(self) -> None:
        self._before_growing()
        self.logic.grow(self.nodes)

    def _await_click(self, *, include: bool) -> None:
        if views.is_placing(self.nodes.clicks) and self._awaited is include:
            views.stop_placing(self.logic.scene)
            return
        self._before_growing()
        self.logic.place_click(self.nodes, include=include)
        self._awaited = include

    def _undo_click(self) -> None:
        self._before_growing()
        self.logic.undo_click(self.nodes)

    def _regrow(self) -> None:
        if draft := draft_of(self.nodes):
            slider, (low, high) = self.ui.thresholdSlider, draft.limits
            share = slider.property("value") / slider.property("maximum")
            self._before_growing()
            self.logic.show(self.nodes, series=draft.series)  # the limits are in that series' intensities
            self.logic.grow(self.nodes, threshold=low + share * (high - low))

    def _edit(self) -> None:
        nodes = self.nodes
        self.logic.show_draft(nodes)
        frame, series = nodes.frame, nodes.shown

        def fits() -> bool:
            return self.logic.current == nodes and (nodes.frame, nodes.shown) == (frame, series) and is_on_show(nodes)

        self.editor.open(self.ui.draftEditorBox, nodes.draft, nodes.proxy(series), fits)

    def _correct_target(self) -> None:
        if target := chosen_target(self.nodes):
            self._before_growing()
            self.logic.correct_target(self.nodes, target.name)
            self.ui.nameEdit.setText(target.name)
            self.parameters.set_node(_CONTOUR, None)
            self._edit()

    def _store_contour(self) -> None:
        self.parameters.set_node(_CONTOUR, self.ui.contourSelector.currentNode())

    def _name(self) -> str:
        return self.ui.nameEdit.property("text").strip()

    def _track(self) -> None:
        contour = self.parameters.node.GetNodeReference(_CONTOUR)
        self._start_tracking(self._name(), **({} if contour is None else {"contour": contour, **self._drawn_on()}))

    def _drawn_on(self) -> dict[str, Any]:
        image = choice_of(self.ui.drawnOnChoice)
        return {"frame": self.nodes.frame} if image == "frame" else {"drawn_on": image or None}

    def _list_structures(self) -> None:
        """A path is still being typed until it names a file."""
        path = path_in(self.ui.contourPath)
        self.ui.structureChoice.clear()
        if path and Path(path).is_file():
            offer(self.ui.structureChoice, {name: name for name in structure_names(path)})

    def _track_file(self) -> None:
        path, structure = path_in(self.ui.contourPath), choice_of(self.ui.structureChoice) or None
        if not path:
            raise InputError("contours", "no file is chosen", "Choose the planning CT's structure set")
        if not (registration := self._registration.values()):
            remedy = "Choose the clinic's registration, or type identity if the contours lie on the MR"
            raise InputError("registration", "none is chosen", remedy)
        name = self._name() if structure is None or structure.isdigit() else structure
        self._start_tracking(name, contour=path, segment=structure, **registration, **self._drawn_on())

    def _start_tracking(self, name: str, **source: Any) -> None:
        nodes = self.nodes
        if taken := taken_name(nodes, name):
            question = _("A target named {name} exists already. Replace it? To keep both, give this one another name.")
            if (shown := self.logic.targets(nodes).get(taken)) and shown.is_edited:
                question += " " + _("Of its edits by hand, only what the new contour holds is kept.")
            self.ask(question.format(name=taken))
        self.editor.close()
        self.start(self.logic.track.start(nodes, name=taken or name, **source, **self._form.values()), self._tracked)

    def _tracked(self, target: TargetNodes) -> None:
        self.parameters.set_node(_CONTOUR, None)
        choose(self.ui.drawnOnChoice, "")  # it was said of that contour only
        self.ui.planningSection.collapsed = True
