"""Slicer's Segment Editor, inside the step whose mask it corrects."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import qt

from TR4DMRILib.scene import desktop

_EFFECTS = ["Paint", "Erase", "Draw", "Level tracing", "Scissors", "Islands", "Smoothing", "Margin"]
_UNDO_STATES = 10


class Editor:
    """One editor for the whole panel, so that two brushes can never be at work."""

    def __init__(self) -> None:
        #: The segmentation that is being edited.
        self.node: Any = None
        self._widget: Any = None
        self._fits: Callable[[], bool] = bool

    def open(self, box: qt.QWidget, node: Any, image: Any, fits: Callable[[], bool]) -> None:
        """Edit a segmentation for as long as ``fits`` tells that the views show the image that it belongs to."""
        self.close()
        widget = self._widget = self._widget or _new_widget(node.GetScene())
        widget.setMRMLSegmentEditorNode(desktop.editor_state(node.GetScene()))
        widget.setMRMLScene(node.GetScene())
        widget.setSegmentationNode(node)
        widget.setSourceVolumeNode(image)
        widget.setCurrentSegmentID(node.GetSegmentation().GetNthSegmentID(0))
        box.layout().addWidget(widget)
        widget.setVisible(True)
        widget.installKeyboardShortcuts()
        widget.setActiveEffectByName(_EFFECTS[0])
        self.node, self._fits = node, fits

    def is_editing(self, node: Any) -> bool:
        return node is not None and node is self.node

    def check(self) -> None:
        if self.node is not None and (self.node.GetScene() is None or not self._fits()):
            self.close()

    def close(self) -> None:
        if self.node is not None:
            self.node = None
            self._widget.setActiveEffectByName("")
            self._widget.uninstallKeyboardShortcuts()
            self._widget.removeViewObservations()
            self._widget.setSegmentationNode(None)
            self._widget.setMRMLScene(None)
            self._widget.setVisible(False)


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
    if segments := widget.findChild(qt.QWidget, "SegmentsTableResizableFrame"):  # there is only one segment
        segments.setVisible(False)
    return widget
