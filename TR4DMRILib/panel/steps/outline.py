"""Target: a new structure, from a seed, from the planning CT or from the scene, up to its tracking."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from TR4DMRILib.analysis.tumour.target_masks import structure_names
from TR4DMRILib.core.errors import InputError, TR4DMRIError
from TR4DMRILib.methods.track_settings import TrackSettings
from TR4DMRILib.panel.findings import first_sentence
from TR4DMRILib.panel.registration_form import RegistrationForm, lies_on_mr
from TR4DMRILib.panel.section import Section
from TR4DMRILib.panel.settings_form import SettingsForm
from TR4DMRILib.panel.steps.targets import OWN_SETTINGS
from TR4DMRILib.panel.widgets import choice_of, choose, offer, path_in, say, set_up_selector, show_path
from TR4DMRILib.panel.wording import in_panel_words
from TR4DMRILib.scene.results.nodes import ResultNodes
from TR4DMRILib.scene.review import views
from TR4DMRILib.scene.targets import seeding
from TR4DMRILib.scene.targets.current import draft_name, given_name, is_outlining
from TR4DMRILib.scene.targets.drafts import Draft, draft_of, has_corrections, is_pending
from TR4DMRILib.scene.targets.nodes import TargetNodes
from TR4DMRILib.scene.targets.tracking import taken_name, threshold_limits
from TR4DMRILib.scene.translation import _

_SOURCES = {"seed": _("A seed, or a drawing"), "plan": _("The planning CT's contours"), "scene": _("A segmentation")}
_DRAWN_ON = {
    "": _("Not said: check it"),
    "reference": _("The reference image"),
    "mid-position": _("The mid-position image"),
    "frame": _("The frame that is shown"),
}
_AWAITED = {True: _("Click on tumour that the draft misses."), False: _("Click on a part that is not tumour.")}
_SOURCE, _CONTOUR, _CONTOURS = "track.contour_source", "track.contour", "plan.contours"


class OutlineSection(Section):
    def set_up(self) -> None:
        ui, parameters = self.ui, self.parameters
        self._registration = RegistrationForm(self, ui.trackRegistrationBox, "track")
        self._consent = SettingsForm(
            self, ui.trackRegistrationBox, "track", TrackSettings, only=["allow_different_patients"]
        )
        self._awaited: bool | None = None
        self._listed, self._unreadable = "", ""
        set_up_selector(ui.contourSelector, ["vtkMRMLSegmentationNode"], self.logic.scene)
        offer(ui.drawnOnChoice, _DRAWN_ON)
        self.on(ui.nameEdit.textChanged, lambda: self.logic.new_target(self.nodes, ui.nameEdit.property("text")))
        self.on(ui.sourceChoice.currentIndexChanged, lambda: parameters.set(_SOURCE, choice_of(ui.sourceChoice)))
        self.on(ui.firstSeedButton.clicked, self._place_seed)
        self.on(ui.seedButton.clicked, self._place_seed)
        self.on(ui.boxCheck.toggled, self._toggle_box)
        self.on(ui.growButton.clicked, self._grow)
        self.on(ui.includeButton.clicked, lambda: self._await_click(include=True))
        self.on(ui.excludeButton.clicked, lambda: self._await_click(include=False))
        self.on(ui.undoButton.clicked, self._undo_click)
        self.on(ui.thresholdSlider.valueChanged, self._regrow)
        self.on(
            ui.contourSelector.nodeActivated, lambda: parameters.set_node(_CONTOUR, ui.contourSelector.currentNode())
        )
        self.on_path(ui.contourPath, lambda: parameters.set(_CONTOURS, path_in(ui.contourPath)))
        self.on(ui.trackButton.clicked, self._track)

    def refresh(self) -> None:
        ui, nodes = self.ui, self.logic.current
        if nodes is None:
            return
        is_new, source = is_outlining(nodes), self._source
        ui.firstSeedButton.setEnabled(not self.activity.is_busy)
        ui.newFrame.setVisible(is_new and self.editor.node is None)
        ui.trackButton.setVisible(is_new)
        ui.handFrame.setVisible(not is_new or source == "seed")
        if not is_new:
            return
        offer(ui.sourceChoice, _SOURCES, source)
        for name, frame in (("seed", ui.growFrame), ("plan", ui.planningFrame), ("scene", ui.sceneFrame)):
            frame.setVisible(name == source)
        ui.drawnOnFrame.setVisible(source != "seed")
        ui.nameEdit.setPlaceholderText(self._structure() or draft_name(nodes))
        if ui.nameEdit.property("text") != given_name(nodes):
            ui.nameEdit.setText(given_name(nodes))
        {"seed": self._refresh_growing, "plan": self._refresh_plan, "scene": self._refresh_scene}[source](nodes)

    def take_click(self) -> None:
        """Act on a click that the user has made in a view."""
        if self._awaited is not None:
            self._awaited = None
            self.logic.take_click(self.nodes)

    @property
    def _source(self) -> str:
        return "seed" if self.editor.node is not None else self.parameters.get(_SOURCE, "seed")

    def _refresh_growing(self, nodes: ResultNodes) -> None:
        ui, draft = self.ui, draft_of(nodes) if is_pending(nodes) else None
        seeded, is_placing = seeding.seed_point(nodes) is not None, views.is_placing(nodes.clicks)
        ui.boxCheck.setChecked(nodes.box is not None)
        ui.boxCheck.setEnabled(seeded or nodes.box is not None)
        ui.growButton.setEnabled(seeded)
        for button, include in ((ui.includeButton, True), (ui.excludeButton, False)):
            button.setEnabled(seeded and draft is not None)
            button.setChecked(is_placing and self._awaited is include)
        ui.undoButton.setEnabled(seeding.click_count(nodes) > 0)
        # It cannot ask about corrections: a slider whose click ends in a dialog goes on repeating that click.
        ui.thresholdSlider.setEnabled(seeded and not has_corrections(nodes))
        ui.trackButton.setEnabled(draft is not None)
        if is_placing and self._awaited is not None:
            say(ui.draftLabel, _AWAITED[self._awaited])
        elif draft is not None:
            self._show_draft(draft)
        elif self.editor.node is not None:
            say(ui.draftLabel, _("Draw the tumour on one frame, then press Track."))
        elif views.is_placing(nodes.seed):
            say(ui.draftLabel, _("Click inside the tumour."))
        else:
            say(ui.draftLabel, _("Press Grow.") if seeded else _("Place a seed in the tumour, or draw it."))

    def _show_draft(self, draft: Draft) -> None:
        slider, (low, high) = self.ui.thresholdSlider, draft.limits
        if draft.threshold is not None and not slider.isSliderDown():
            slider.setValue(round(slider.property("maximum") * (draft.threshold - low) / (high - low or 1)))
        if has_corrections(self.nodes):
            text = _("Draft on frame {frame}, by hand: {volume:.1f} ml.")
        elif draft.threshold is None:
            text = _("Draft on frame {frame}: {volume:.1f} ml.")
        else:
            text = _("Grown on frame {frame} at threshold {threshold:.5g}: {volume:.1f} ml.")
        state = text.format(frame=draft.frame, threshold=draft.threshold, volume=draft.volume_ml)
        say(self.ui.draftLabel, state, *(map(first_sentence, draft.warnings) if self.editor.node else draft.warnings))

    def _refresh_plan(self, nodes: ResultNodes) -> None:
        """A path is still being typed until it names a file."""
        ui, path = self.ui, self.parameters.get(_CONTOURS) or ""
        show_path(ui.contourPath, path)
        self._registration.refresh()
        self._consent.refresh()
        if path != self._listed:
            self._listed, self._unreadable = path, ""
            ui.structureChoice.clear()
            try:
                offer(
                    ui.structureChoice, {name: name for name in structure_names(path)} if Path(path).is_file() else {}
                )
            except (TR4DMRIError, OSError) as error:
                self._unreadable = in_panel_words(error)
            ui.nameEdit.setPlaceholderText(self._structure() or draft_name(nodes))
        say(ui.draftLabel, self._unreadable)
        ui.trackButton.setEnabled(bool(path))

    def _refresh_scene(self, nodes: ResultNodes) -> None:
        contour = self.parameters.node.GetNodeReference(_CONTOUR)
        self.ui.contourSelector.setCurrentNodeID("" if contour is None else contour.GetID())
        self.ui.trackButton.setEnabled(contour is not None)
        say(self.ui.draftLabel)

    def _structure(self) -> str:
        """The name of the planning CT's structure that is chosen, if it has one."""
        name = choice_of(self.ui.structureChoice) if self._source == "plan" else None
        return name if name and not name.isdigit() else ""

    def _place_seed(self) -> None:
        self._before_growing()
        self.parameters.set(_SOURCE, "seed")
        self.open_step("Target")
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
        nodes, slider = self.nodes, self.ui.thresholdSlider
        share = slider.property("value") / slider.property("maximum")
        self._before_growing()
        if draft := draft_of(nodes):
            self.logic.show(nodes, series=draft.series)  # the limits are in that series' intensities
        low, high = threshold_limits(nodes)
        self.logic.grow(nodes, threshold=low + share * (high - low))

    def _track(self) -> None:
        nodes, contour = self.nodes, self._contour()
        name = given_name(nodes).strip() or self._structure() or draft_name(nodes)
        if taken := taken_name(nodes, name):
            question = _("A target named {name} exists already. Replace it? To keep both, give this one another name.")
            if (shown := self.logic.targets(nodes).get(taken)) and (shown.is_edited or shown.corrected_frames):
                question += " " + _("Its edits by hand go with it.")
            self.ask(question.format(name=taken))
        self.editor.close()
        stored = self.parameters.settings("track", TrackSettings)
        settings = {key: stored[key] for key in OWN_SETTINGS}
        self.start(self.logic.track.start(nodes, name=taken or name, **contour, **settings), self._tracked)

    def _contour(self) -> dict[str, Any]:
        """The keywords that say what to track; none for the draft."""
        if self._source == "seed":
            return {}
        image = choice_of(self.ui.drawnOnChoice)
        place = {"frame": self.nodes.frame} if image == "frame" else {"drawn_on": image or None}
        if self._source == "scene":
            return {"contour": self.parameters.node.GetNodeReference(_CONTOUR), **place}
        if not (registration := self._registration.values()) and not lies_on_mr(self.parameters):
            remedy = "Choose the clinic's registration, or type identity if the contours lie on the MR"
            raise InputError("registration", "none is chosen", remedy)
        structure = choice_of(self.ui.structureChoice) or None
        return {
            "contour": self.parameters.get(_CONTOURS),
            "segment": structure,
            **registration,
            **place,
            **self._consent.values(),
        }

    def _tracked(self, target: TargetNodes) -> None:
        self.parameters.set_node(_CONTOUR, None)
        choose(self.ui.drawnOnChoice, "")  # it was said of that contour only
