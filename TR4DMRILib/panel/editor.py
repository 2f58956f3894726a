"""Slicer's Segment Editor, inside the step whose mask it corrects."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import qt

from TR4DMRILib.scene import desktop
from TR4DMRILib.scene.results.nodes import ResultNodes, results_in
from TR4DMRILib.scene.review.marks import is_away
from TR4DMRILib.scene.sequences import browser_of
from TR4DMRILib.scene.targets.current import current_contour, current_target
from TR4DMRILib.scene.targets.drafts import blank_draft
from TR4DMRILib.scene.targets.nodes import targets_of
from TR4DMRILib.scene.targets.seeding import start_afresh

_EFFECTS = ["Paint", "Erase", "Draw", "Level tracing", "Scissors", "Islands", "Smoothing", "Margin"]
_UNDO_STATES = 10


class Editor:
    """One editor for the whole panel, so that two brushes can never be at work."""

    def __init__(self) -> None:
        #: The segmentation that is being edited.
        self.node: Any = None
        self._widget: Any = None
        self._fits: Callable[[], bool] = bool
        self._frame: int | None = None

    def open(
        self, box: qt.QWidget, node: Any, image: Any, fits: Callable[[], bool], segment: str | None = None
    ) -> None:
        """Edit a segment, by default the first, while ``fits`` tells that the views show its image."""
        self.close()
        widget = self._widget = self._widget or _new_widget(node.GetScene())
        widget.setMRMLSegmentEditorNode(desktop.editor_state(node.GetScene()))
        widget.setMRMLScene(node.GetScene())
        state = widget.mrmlSegmentEditorNode()
        state.SetOverwriteMode(state.OverwriteNone)  # the ITV shares its node with the PTV, which overlaps it
        widget.setSegmentationNode(node)
        widget.setSourceVolumeNode(image)
        widget.setCurrentSegmentID(segment or node.GetSegmentation().GetNthSegmentID(0))
        box.layout().addWidget(widget)
        widget.setVisible(True)
        widget.installKeyboardShortcuts()
        widget.setActiveEffectByName(_EFFECTS[0])
        self.node, self._fits, self._frame = node, fits, _frame_of(node)

    def is_editing(self, node: Any) -> bool:
        return node is not None and node is self.node

    def check(self) -> None:
        if self.node is not None and (self.node.GetScene() is None or not self._fits()):
            self.close()
        elif self.node is not None and self._frame != _frame_of(self.node):
            self._frame = _frame_of(self.node)
            self._widget.setUndoEnabled(True)  # forgets the steps: Undo would bring another frame's contour here

    def close(self) -> None:
        if self.node is not None:
            self.node = None
            self._widget.setActiveEffectByName("")
            self._widget.uninstallKeyboardShortcuts()
            self._widget.removeViewObservations()
            self._widget.setSegmentationNode(None)
            self._widget.setMRMLScene(None)
            self._widget.setVisible(False)


def hand_over(nodes: ResultNodes) -> None:
    """Have the Segment Editor module open on the current structure, unless the user has it on a mask of their own.

    Left to itself it takes the scene's first segmentation, which is the hidden body cavity.
    """
    state = desktop.editor_state(nodes.scene, "SegmentEditor")
    if not nodes.series_names or is_away(nodes):
        return
    ours = [each for result in results_in(nodes.scene) for each in _contours(result)]
    if state.GetSegmentationNode() in (None, *ours):
        if current_target(nodes) is None and current_contour(nodes) is None:
            if nodes.draft is not None:  # of a target that has been removed
                start_afresh(nodes)
            blank_draft(nodes)
        state.SetAndObserveSegmentationNode(current_contour(nodes))
        state.SetAndObserveSourceVolumeNode(nodes.proxy(nodes.made(nodes.shown)))


def _contours(nodes: ResultNodes) -> list[Any]:
    return [nodes.draft, *(target.contour for target in targets_of(nodes).values())]


def _frame_of(node: Any) -> int | None:
    browser = browser_of(node)
    return None if browser is None else browser.GetSelectedItemNumber()


def _new_widget(scene: Any) -> Any:
    widget = desktop.segment_editor()
    widget.setObjectName("segmentEditor")
    widget.setMRMLSegmentEditorNode(desktop.editor_state(scene))
    widget.setSegmentationNodeSelectorVisible(False)
    widget.setSourceVolumeNodeSelectorVisible(False)
    widget.setSwitchToSegmentationsButtonVisible(False)
    widget.setAddRemoveSegmentButtonsVisible(False)
    widget.setSpecifyGeometryButtonVisible(False)
    widget.setShow3DButtonVisible(False)
    widget.setMaskingSectionVisible(False)
    widget.setAutoShowSourceVolumeNode(False)
    widget.setMaximumNumberOfUndoStates(_UNDO_STATES)
    widget.setEffectNameOrder(_EFFECTS)
    widget.unorderedEffectsVisible = False
    if segments := widget.findChild(qt.QWidget, "SegmentsTableResizableFrame"):  # the panel chooses the segment
        segments.setVisible(False)
    return widget
