"""Above the steps: whose images the views show, and the choice among several results."""

from __future__ import annotations

from TR4DMRILib.panel.findings import show_verdict
from TR4DMRILib.panel.section import Section
from TR4DMRILib.panel.widgets import say, set_up_selector
from TR4DMRILib.scene import desktop
from TR4DMRILib.scene.case import current_case, strange_case
from TR4DMRILib.scene.results.nodes import RECORD, ResultNodes
from TR4DMRILib.scene.translation import _

_BROWSER = "vtkMRMLSequenceBrowserNode"


class HeaderSection(Section):
    def set_up(self) -> None:
        set_up_selector(self.ui.resultSelector, [_BROWSER], self.logic.scene, (_BROWSER, RECORD))
        self.on(self.ui.resultSelector.nodeActivated, self._choose_result)

    def refresh(self) -> None:
        ui, nodes, case = self.ui, self.logic.current, current_case(self.parameters)
        say(ui.caseLabel, _("No case is loaded.") if case is None else case.caption)
        other = strange_case(self.parameters, nodes)
        text = _("The views show an image from elsewhere: {case}").format(case=other.caption) if other else ""
        show_verdict(ui.otherCaseLabel, "review", text)
        ui.resultSelector.setCurrentNodeID("" if nodes is None else nodes.browser.GetID())
        ui.resultFrame.setVisible(any(each != nodes for each in self.logic.results))

    def _choose_result(self) -> None:
        if browser := self.ui.resultSelector.currentNode():
            self.editor.close()
            self.logic.review(ResultNodes(browser))
            desktop.show_browser(browser)
