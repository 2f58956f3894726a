"""Target: the choice of the current structure, and a tracked one's verdict, figures and margins."""

from __future__ import annotations

from collections.abc import Sequence

from TR4DMRILib.core.frame_lists import frames_in_words
from TR4DMRILib.methods.track_settings import MEASURING, TrackSettings
from TR4DMRILib.panel.findings import as_paragraphs, as_table, in_brief, show_figures, show_verdict
from TR4DMRILib.panel.section import Section
from TR4DMRILib.panel.settings_form import SettingsForm
from TR4DMRILib.panel.widgets import choice_of, offer, say
from TR4DMRILib.scene.targets import drafts
from TR4DMRILib.scene.targets.current import current_target, draft_name
from TR4DMRILib.scene.targets.nodes import TargetNodes, edited_volumes, facts_of
from TR4DMRILib.scene.translation import _

_VERDICTS = {
    "pass": _("Pass: the path of {name} passed the checks"),
    "review": _("Review the path of {name}"),
    "fail": _("Fail: do not rely on the path of {name}"),
}
_UNCERTAIN = "itv_uncertainty"
_ITVS = {"itv": _("The ITV"), "itv-share": _("The smaller ITV"), "itv-uncertainty": _("The ITV with uncertainty")}
OWN_SETTINGS = tuple(name for name in MEASURING if name != "leave_out")
"""Frames are left out on the trace."""
_MOST_FIGURES = 4


class TargetsSection(Section):
    def set_up(self) -> None:
        ui = self.ui
        self._form = SettingsForm(self, ui.trackSettingsBox, "track", TrackSettings, only=OWN_SETTINGS)
        self.add_sheet(ui.trackAdvancedButton, _("Settings for measuring"), ui.trackAdvancedFrame)
        self.on(ui.targetChoice.currentIndexChanged, self._choose)
        self.on(ui.removeButton.clicked, self._remove)
        self.on(ui.targetDetailsButton.clicked, lambda: self.sheets.show_details(_("The target"), self._details))
        self.on(ui.marginSpin.valueChanged, self._set_margin)
        self.on(ui.headFootSpin.valueChanged, self._set_margin)
        self.on(ui.ptvFromChoice.currentIndexChanged, self._set_margin)
        self.on(ui.measureAgainButton.clicked, self._measure_again)
        self.on(ui.uncertaintyCheck.toggled, self._choose_uncertainty)

    def refresh(self) -> None:
        ui, nodes = self.ui, self.logic.current
        if nodes is None:
            return
        target = current_target(nodes)
        ui.targetPage.setEnabled(not self.activity.is_busy)
        is_begun = target is None or drafts.is_pending(nodes)
        new = _("{name} (not tracked yet)").format(name=draft_name(nodes)) if is_begun else _("Add a target")
        names = {name: name for name in self.logic.targets(nodes)}
        offer(ui.targetChoice, names | {"": new}, target.name if target else "")
        ui.removeButton.setEnabled(bool(target or nodes.draft or nodes.seed))
        ui.measureAgainButton.setEnabled(target is not None and not self.activity.is_busy)
        self._form.refresh()
        for frame in (ui.verdictFrame, ui.marginFrame):
            frame.setVisible(target is not None and self.editor.node is None)
        if target is None:
            return
        say(ui.draftLabel, _edits_in_words(target, self.editor.is_editing(target.contour)))
        show_verdict(
            ui.verdictLabel, target.verdict, _VERDICTS.get(target.verdict or "", "{name}").format(name=target.name)
        )
        say(ui.targetLabel, in_brief(_findings(target)) or target.visibility_text)
        ptv = [] if target.ptv_ml is None else [(_("PTV"), f"{target.ptv_ml:.1f} ml")]
        figures = facts_of(target).get("headline") or _figures(target)[:_MOST_FIGURES]
        show_figures(ui.statisticsLabel, [*figures[:2], *ptv, *figures[2:]])
        ui.marginSpin.setValue(nodes.margin[0])
        ui.headFootSpin.setValue(nodes.margin[1])
        has_uncertainty = target.itv is not None and target.itv.GetSegmentation().GetSegment(_UNCERTAIN) is not None
        offer(ui.ptvFromChoice, dict(list(_ITVS.items())[: 2 + has_uncertainty]), nodes.ptv_from)
        ui.ptvFromChoice.setEnabled(any(nodes.margin))
        ui.uncertaintyCheck.setVisible(has_uncertainty)
        ui.uncertaintyCheck.setChecked(nodes.includes_uncertainty)

    def _details(self) -> str:
        if (nodes := self.logic.current) is None or (target := current_target(nodes)) is None:
            return ""
        return as_paragraphs([*_findings(target), target.visibility_text], target.name) + as_table(_figures(target))

    def _name(self) -> str:
        return choice_of(self.ui.targetChoice)

    def _choose(self) -> None:
        self.editor.close()
        if name := self._name():
            self.logic.show_target(self.nodes, name)
        elif drafts.is_pending(self.nodes):
            self.logic.show_draft(self.nodes, centre=True)
        else:
            self.logic.new_target(self.nodes)

    def _remove(self) -> None:
        self.editor.close()
        if name := self._name():
            self.ask(_("Remove {name} from the scene and from the result's folder?").format(name=name))
            self.start(self.logic.remove_target.start(self.nodes, name))
        else:
            self.keep_corrections()
            self.logic.discard_draft(self.nodes)

    def _set_margin(self) -> None:
        """The head-foot margin follows the other until it is given a value of its own."""
        before = self.nodes.margin
        axial, head_foot = self.ui.marginSpin.property("value"), self.ui.headFootSpin.property("value")
        if any("ptv" in edited_volumes(target) for target in self.logic.targets(self.nodes).values()):
            self.ask(_("A PTV was edited by hand. Discard those edits?"))
        head_foot = axial if before[0] == before[1] == head_foot else head_foot
        self.logic.set_margin(self.nodes, axial, head_foot, ptv_from=choice_of(self.ui.ptvFromChoice))

    def _measure_again(self) -> None:
        self.sheets.close()
        self.start(self.logic.measure_again.start(self.nodes, self._name(), **self._form.values()))

    def _choose_uncertainty(self) -> None:
        self.logic.include_uncertainty(self.nodes, self.ui.uncertaintyCheck.isChecked())


def _findings(target: TargetNodes) -> list[str]:
    return list(dict.fromkeys([*target.reasons, *target.warnings]))


def _figures(target: TargetNodes) -> list[list[str]]:
    return [row for row in target.summary if row[1] not in (target.verdict, target.visibility_text)]


def _edits_in_words(target: TargetNodes, is_editing: bool) -> str:
    def places(frames: Sequence[int], itv: object) -> str:
        listed = _("frame {frames}").format(frames=frames_in_words(frames)) if frames else ""
        return _(" and ").join(filter(None, [listed, _("the ITV") if itv else ""]))

    if target.is_edited:
        return _("Edited, and not applied yet: {places}.").format(
            places=places(target.edited_frames, edited_volumes(target))
        )
    if is_editing:
        return _("Edit it on any frames, then apply the edits.")
    applied = places(target.corrected_frames, facts_of(target).get("is_itv_edited"))
    return applied and _("Corrected by hand: {places}.").format(places=applied)
