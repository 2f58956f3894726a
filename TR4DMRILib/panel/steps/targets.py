"""Step 4, second half: a tracked target's verdict, figures and margins."""

from __future__ import annotations

from TR4DMRILib.methods.track_settings import MEASURING, TrackSettings
from TR4DMRILib.panel.section import Section
from TR4DMRILib.panel.widgets import choice_of, offer, say, show_figures
from TR4DMRILib.scene.targets.nodes import TargetNodes, chosen_target, has_edited_ptv
from TR4DMRILib.scene.translation import _

_VERDICTS = {"pass": _("This target passes."), "review": _("Review this target."), "fail": _("This target fails.")}
_STYLES = {"review": "color: #b36b00", "fail": "color: #d9362b"}
_UNCERTAIN = "itv_uncertainty"
_ITVS = {
    "itv": _("on the ITV"),
    "itv-share": _("on the smaller ITV"),
    "itv-uncertainty": _("on the ITV with uncertainty"),
}


class TargetsSection(Section):
    def set_up(self) -> None:
        ui = self.ui
        self.on(ui.targetChoice.currentIndexChanged, lambda: self.logic.show_target(self.nodes, self._name()))
        self.on(ui.removeButton.clicked, self._remove)
        self.on(ui.revertButton.clicked, self._revert)
        self.on(ui.marginSpin.valueChanged, self._set_margin)
        self.on(ui.headFootSpin.valueChanged, self._set_margin)
        self.on(ui.ptvFromChoice.currentIndexChanged, self._set_margin)
        self.on(ui.measureAgainButton.clicked, self._measure_again)
        self.on(ui.uncertaintyCheck.toggled, self._choose_uncertainty)

    def refresh(self) -> None:
        ui, nodes = self.ui, self.logic.current
        target = None if nodes is None else chosen_target(nodes)
        ui.targetFrame.setVisible(target is not None)
        ui.statisticsLabel.setVisible(target is not None)
        if nodes is None or target is None:
            return
        offer(ui.targetChoice, {name: name for name in self.logic.targets(nodes)}, target.name)
        say(ui.editedLabel, edited := _edits_in_words(target))
        ui.revertButton.setVisible(bool(edited))
        verdict = " ".join([_VERDICTS.get(target.verdict or "", ""), *target.reasons]).strip()
        say(ui.verdictLabel, verdict)
        ui.verdictLabel.setStyleSheet(_STYLES.get(target.verdict or "", ""))
        warnings = (_("Warning: {text}").format(text=text) for text in target.warnings if text not in target.reasons)
        say(ui.targetLabel, target.visibility_text, *warnings)
        ui.marginSpin.setValue(nodes.margin[0])
        ui.headFootSpin.setValue(nodes.margin[1])
        has_uncertainty = target.itv is not None and target.itv.GetSegmentation().GetSegment(_UNCERTAIN) is not None
        offer(ui.ptvFromChoice, dict(list(_ITVS.items())[: 2 + has_uncertainty]), nodes.ptv_from)
        ui.uncertaintyCheck.setVisible(has_uncertainty)
        ui.uncertaintyCheck.setChecked(nodes.includes_uncertainty)
        ptv = [] if target.ptv_ml is None else [(_("PTV"), f"{target.ptv_ml:.2f} ml")]
        figures = [row for row in target.summary if row[1] not in (target.verdict, target.visibility_text)]
        show_figures(ui.statisticsLabel, [*ptv, *figures])

    def _name(self) -> str:
        return choice_of(self.ui.targetChoice)

    def _remove(self) -> None:
        name = self._name()
        self.ask(_("Remove {name} from the scene and from the result's folder?").format(name=name))
        self.start(self.logic.remove_target.start(self.nodes, name))

    def _revert(self) -> None:
        name = self._name()
        self.ask(_("Discard the edits by hand of {name}?").format(name=name))
        self.logic.discard_edits(self.nodes, name)

    def _set_margin(self) -> None:
        """The head-foot margin follows the other until it is given a value of its own."""
        before = self.nodes.margin
        axial, head_foot = self.ui.marginSpin.property("value"), self.ui.headFootSpin.property("value")
        if any(map(has_edited_ptv, self.logic.targets(self.nodes).values())):
            self.ask(_("A PTV was edited by hand. Discard those edits?"))
        head_foot = axial if before[0] == before[1] == head_foot else head_foot
        self.logic.set_margin(self.nodes, axial, head_foot, ptv_from=choice_of(self.ui.ptvFromChoice))

    def _measure_again(self) -> None:
        name, values = self._name(), self.parameters.settings("track", TrackSettings)
        if self.logic.targets(self.nodes)[name].is_edited:
            self.ask(_("Discard the edits by hand of {name}?").format(name=name))
        self.start(self.logic.measure_again.start(self.nodes, name, **{key: values[key] for key in MEASURING}))

    def _choose_uncertainty(self) -> None:
        self.logic.include_uncertainty(self.nodes, self.ui.uncertaintyCheck.isChecked())


def _edits_in_words(target: TargetNodes) -> str:
    if frames := target.edited_frames:
        text = _("Edited by hand on frame {frames}. To export that, press Correct and then Track.")
        return text.format(frames=", ".join(map(str, frames)))
    return _("Its ITV or PTV was edited by hand, which cannot be exported from here.") if target.is_edited else ""
