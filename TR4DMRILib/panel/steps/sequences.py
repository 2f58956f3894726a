"""Review, for a result that is played on demand: real sequences of a range of its frames."""

from __future__ import annotations

from TR4DMRILib.panel.section import Section
from TR4DMRILib.scene.memory import free_memory
from TR4DMRILib.scene.results.ranges import SequenceNodes, bytes_in_scene, frame_range
from TR4DMRILib.scene.translation import _


class SequencesSection(Section):
    def set_up(self) -> None:
        self._count = 0
        self.on(self.ui.sequencesButton.clicked, self._make)

    def refresh(self) -> None:
        ui, nodes = self.ui, self.logic.current
        ui.sequencesFrame.setVisible(nodes is not None and nodes.is_on_demand and self.editor.node is None)
        ui.sequencesFrame.setEnabled(not self.activity.is_busy)
        if nodes is not None and len(nodes.frames) != self._count:
            self._count = len(nodes.frames)
            for spin, frame in ((ui.firstFrameSpin, 0), (ui.lastFrameSpin, self._count - 1)):
                spin.setMaximum(self._count - 1)
                spin.setValue(frame)

    def _make(self) -> None:
        nodes, first, last = self.nodes, *(s.property("value") for s in (self.ui.firstFrameSpin, self.ui.lastFrameSpin))
        needed, free = bytes_in_scene(nodes.result, len(frame_range(nodes, first, last))), free_memory()
        if needed > free:
            question = _("These frames need about {needed:.1f} GB of memory; {free:.1f} GB are free. Go on?")
            self.ask(question.format(needed=needed / 1e9, free=free / 1e9))
        self.start(self.logic.make_sequences.start(nodes, first, last), self._made)

    def _made(self, made: SequenceNodes) -> None:
        self.activity.tell(_("The sequences are in the data tree, under {name}.").format(name=made.browser.GetName()))
