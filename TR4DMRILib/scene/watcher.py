"""Tells a panel, through plain callbacks, of the changes in the scene that it shows."""

from __future__ import annotations

from collections.abc import Callable

import slicer
import vtk

from TR4DMRILib.scene import tree
from TR4DMRILib.scene.logic import TR4DMRILogic
from TR4DMRILib.scene.targets.nodes import targets_of

Callback = Callable[[], None]
_MODIFIED = vtk.vtkCommand.ModifiedEvent


class Watcher:
    """``on_frame`` is for playback, ``on_click`` for a click that corrects a draft, and ``on_close`` for a scene that
    begins to close. ``on_change`` is for all else.
    """

    def __init__(
        self, logic: TR4DMRILogic, *, on_change: Callback, on_frame: Callback, on_click: Callback, on_close: Callback
    ) -> None:
        self._logic = logic
        self._on_change, self._on_frame, self._on_click, self._on_close = on_change, on_frame, on_click, on_close
        self._observers: list[tuple[vtk.vtkObject, int]] = []
        self._imported = True  # a scene may have been opened before the module

    def renew(self) -> None:
        """Watch the nodes that matter now, and take up the review of a scene that has just been opened."""
        self.close()
        scene, nodes = self._logic.scene, self._logic.current
        self._watch(scene, self._on_close, scene.StartCloseEvent)
        self._watch(scene, self._note_import, scene.EndImportEvent)
        self._watch(scene, self._on_change, scene.EndBatchProcessEvent, scene.NodeAddedEvent, scene.NodeRemovedEvent)
        node = self._logic.parameters.node
        changes = (node.ReferenceAddedEvent, node.ReferenceModifiedEvent, node.ReferenceRemovedEvent)
        self._watch(node, self._on_change, _MODIFIED, *changes)
        for kind in ("vtkMRMLSliceCompositeNode", "vtkMRMLLayoutNode", "vtkMRMLInteractionNode"):
            for node in tree.all_of(scene, kind):
                self._watch(node, self._on_change, _MODIFIED)
        if nodes is not None:
            self._watch(nodes.browser, self._on_frame, _MODIFIED)
            if seed := nodes.seed:
                self._watch(seed, self._on_change, seed.PointPositionDefinedEvent, seed.PointPositionUndefinedEvent)
            if clicks := nodes.clicks:
                self._watch(clicks, self._on_click, clicks.PointPositionDefinedEvent)
            contours = (each for target in targets_of(nodes).values() for each in (target.contour, target.itv))
            for contour in filter(None, (nodes.draft, *contours)):
                self._watch(contour, self._note_edit, slicer.vtkSegmentation.SourceRepresentationModified)
        if self._imported:
            self._imported = False
            self._logic.resume()

    def close(self) -> None:
        while self._observers:
            watched, tag = self._observers.pop()
            watched.RemoveObserver(tag)

    def _note_edit(self) -> None:
        """Playback changes a moving contour too."""
        if (nodes := self._logic.current) is not None and not nodes.browser.GetPlaybackActive():
            self._on_change()

    def _note_import(self) -> None:
        self._imported = True
        self._on_change()

    def _watch(self, watched: slicer.vtkMRMLNode | slicer.vtkMRMLScene, callback: Callback, *events: int) -> None:
        self._observers += [(watched, watched.AddObserver(event, lambda *cause: callback())) for event in events]
