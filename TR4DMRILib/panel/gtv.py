"""Step 4: seed, grow, correct and track."""

from __future__ import annotations

from TR4DMRILib.methods.track_settings import TrackSettings
from TR4DMRILib.panel.section import Section
from TR4DMRILib.panel.settings_form import SettingsForm
from TR4DMRILib.panel.widgets import choice_of, fill_table, offer, say, set_up_selector
from TR4DMRILib.scene import desktop
from TR4DMRILib.scene.targets.nodes import TargetNodes
from TR4DMRILib.scene.targets.seeding import Draft, draft_of, seed_point
from TR4DMRILib.scene.translation import _

_DRAWN_ON = {"reference": _("The reference (the breath-hold)"), "frame": _("The frame that is shown")}
_STATISTICS_SHOWN = 8


class GTVSection(Section):
    name = "gtvSection"

    def set_up(self) -> None:
        ui, logic = self.ui, self.logic
        self._form = SettingsForm(self, ui.trackSettingsBox, "track", TrackSettings, leave_out=("threshold", "box_mm"))
        self._newest: str | None = None
        set_up_selector(ui.contourSelector, ["vtkMRMLSegmentationNode"], logic.scene)
        offer(ui.drawnOnChoice, _DRAWN_ON)
        ui.nameEdit.setText("GTV")
        self.on(ui.seedButton.clicked, lambda: logic.place_seed(self.nodes))
        self.on(ui.boxCheck.toggled, self._toggle_box)
        self.on(ui.growButton.clicked, lambda: logic.grow(self.nodes))
        self.on(ui.thresholdSlider.valueChanged, self._regrow)
        self.on(ui.editButton.clicked, self._correct)
        self.on(ui.contourSelector.nodeActivated, self._store_contour)
        self.on(ui.trackButton.clicked, self._track)
        self.on(ui.targetChoice.currentIndexChanged, self._show_target)
        self.on(ui.removeButton.clicked, self._remove)

    def refresh(self) -> None:
        ui, nodes = self.ui, self.logic.current
        ui.gtvFrame.setEnabled(nodes is not None and not self.activity.is_busy)
        self._form.refresh()
        seeded = nodes is not None and seed_point(nodes) is not None
        boxed = nodes is not None and nodes.box is not None
        draft = None if nodes is None else draft_of(nodes)
        contour = self.parameters.node.GetNodeReference("track.contour")
        ui.contourSelector.setCurrentNodeID("" if contour is None else contour.GetID())
        ui.drawnOnChoice.setEnabled(contour is not None)
        ui.boxCheck.setChecked(boxed)
        ui.boxCheck.setEnabled(seeded or boxed)
        ui.growButton.setEnabled(seeded)
        ui.thresholdSlider.setEnabled(seeded and draft is not None)
        ui.editButton.setEnabled(draft is not None)
        ui.trackButton.setEnabled(draft is not None or contour is not None)
        if contour is not None:
            say(ui.draftLabel, _("The contour to track is {name}.").format(name=contour.GetName()))
        elif draft is not None:
            self._show_draft(draft)
        else:
            say(ui.draftLabel)
        targets = {} if nodes is None else self.logic.targets(nodes)
        offer(ui.targetChoice, {name: name for name in targets}, self._newest)
        self._newest = None
        ui.targetFrame.setVisible(bool(targets))
        if target := targets.get(choice_of(ui.targetChoice)):
            say(ui.targetLabel, *(_("Warning: {text}").format(text=text) for text in target.warnings))
            fill_table(ui.statisticsTable, target.summary, _STATISTICS_SHOWN)

    def _show_draft(self, draft: Draft) -> None:
        slider, (low, high) = self.ui.thresholdSlider, draft.limits
        if not slider.isSliderDown():
            slider.setValue(round(slider.property("maximum") * (draft.threshold - low) / (high - low or 1)))
        text = _("Grown on frame {frame} at threshold {threshold:.4g}: {volume:.1f} ml.")
        grown = text.format(frame=draft.frame, threshold=draft.threshold, volume=draft.volume_ml)
        say(self.ui.draftLabel, grown, *draft.warnings)

    def _toggle_box(self) -> None:
        (self.logic.set_box if self.ui.boxCheck.isChecked() else self.logic.remove_box)(self.nodes)

    def _regrow(self) -> None:
        if draft := draft_of(self.nodes):
            slider, (low, high) = self.ui.thresholdSlider, draft.limits
            share = slider.property("value") / slider.property("maximum")
            self.logic.show(self.nodes, series=draft.series)  # the limits are in that series' intensities
            self.logic.grow(self.nodes, threshold=low + share * (high - low))

    def _correct(self) -> None:
        nodes = self.nodes
        if draft := draft_of(nodes):
            self.logic.go_to_frame(nodes, draft.frame)
            desktop.edit_segmentation(nodes.draft, nodes.proxy(nodes.shown))

    def _store_contour(self) -> None:
        node = self.ui.contourSelector.currentNode()
        self.parameters.node.SetNodeReferenceID("track.contour", None if node is None else node.GetID())

    def _track(self) -> None:
        ui, nodes = self.ui, self.nodes
        contour = self.parameters.node.GetNodeReference("track.contour")
        frame = nodes.frame if contour is not None and choice_of(ui.drawnOnChoice) == "frame" else None
        name = ui.nameEdit.property("text").strip()
        job = self.logic.track.start(nodes, name=name, contour=contour, frame=frame, **self._form.values())
        self.start(job, self._tracked)

    def _tracked(self, target: TargetNodes) -> None:
        self._newest = target.name
        self.parameters.node.SetNodeReferenceID("track.contour", None)

    def _show_target(self) -> None:
        self.logic.show_target(self.nodes, choice_of(self.ui.targetChoice))

    def _remove(self) -> None:
        name = choice_of(self.ui.targetChoice)
        if desktop.confirm(_("Remove this target from the scene and from the result's folder?")):
            self.start(self.logic.remove_target.start(self.nodes, name))
