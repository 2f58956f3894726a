"""Target: drawing and correcting by hand. The tools act on the current structure, and on nothing else."""

from __future__ import annotations

from collections.abc import Callable

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.panel.section import Section
from TR4DMRILib.scene.results.nodes import ResultNodes
from TR4DMRILib.scene.review import marks
from TR4DMRILib.scene.review.overlays import is_on_show
from TR4DMRILib.scene.review.views import backgrounds
from TR4DMRILib.scene.targets import drafts
from TR4DMRILib.scene.targets.current import current_contour, current_target, draft_name
from TR4DMRILib.scene.targets.nodes import TargetNodes
from TR4DMRILib.scene.translation import _


class HandSection(Section):
    def set_up(self) -> None:
        ui = self.ui
        self.on(ui.editButton.toggled, lambda: self._edit() if ui.editButton.isChecked() else self.editor.close())
        self.on(
            ui.editItvButton.toggled, lambda: self._edit_itv() if ui.editItvButton.isChecked() else self.editor.close()
        )
        self.on(ui.applyButton.clicked, self._apply)
        self.on(ui.revertButton.clicked, self._revert)

    def refresh(self) -> None:
        ui, nodes = self.ui, self.logic.current
        if nodes is None:
            return
        target = current_target(nodes)
        name = draft_name(nodes) if target is None else target.name
        text = _("Edit {name} by hand") if target or drafts.is_pending(nodes) else _("Draw {name} by hand")
        ui.editButton.setText(text.format(name=name.replace("&", "&&")))
        ui.editButton.setChecked(self.editor.is_editing(current_contour(nodes)))
        ui.editItvButton.setVisible(target is not None)
        ui.editItvButton.setChecked(target is not None and self.editor.is_editing(target.itv))
        ui.editsFrame.setVisible(target is not None and (target.is_edited or self.editor.node is not None))
        ui.editsFrame.setEnabled(target is not None and target.is_edited)

    def _edit(self) -> None:
        """A draft lies on one frame. A tracked contour can be edited on each."""
        nodes = self.nodes
        if (target := current_target(nodes)) is None:
            self.logic.draw(nodes)
        else:
            self.logic.play(nodes, False)
            self.logic.show(nodes, series=nodes.made(nodes.shown), overlay="none")
        contour, series = current_contour(nodes), nodes.shown

        def fits() -> bool:
            is_in_place = is_on_show(nodes) and nodes.shown == series and not nodes.browser.GetPlaybackActive()
            return is_in_place and current_contour(nodes) is contour and contour.GetDisplayVisibility()

        self._open(nodes, target, contour, None, fits)

    def _edit_itv(self) -> None:
        """On the frames or on any still image, such as the maximum-intensity one."""
        nodes, target = self.nodes, self._target()
        if not (is_on_show(nodes) or marks.still_shown(nodes)):
            self.logic.show(nodes)
        self._open(
            nodes, target, target.itv, "itv", lambda: current_target(nodes) == target and not marks.is_away(nodes)
        )

    def _open(
        self,
        nodes: ResultNodes,
        target: TargetNodes | None,
        node: object,
        segment: str | None,
        fits: Callable[[], bool],
    ) -> None:
        if node is None and target is not None:
            raise InputError(target.name, "part of it was deleted from the scene", "Open the result again")
        image = next(filter(None, backgrounds(nodes.scene)), None) or nodes.proxy(nodes.shown)
        self.editor.open(self.ui.editorBox, node, image, lambda: self.logic.current == nodes and fits(), segment)

    def _target(self) -> TargetNodes:
        if (target := current_target(self.nodes)) is None:
            raise InputError("target", "none is current", "Track one first")
        return target

    def _apply(self) -> None:
        self.editor.close()
        self.start(self.logic.apply_edits.start(self.nodes, self._target().name))

    def _revert(self) -> None:
        name = self._target().name
        self.ask(_("Discard the edits of {name} that are not applied yet?").format(name=name))
        self.editor.close()
        self.logic.discard_edits(self.nodes, name)
