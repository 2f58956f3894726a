"""Keeps what is not a sequence in step with the frame that is shown.

The observers hold no state and no node: each lasts as long as the node that it watches, whichever logic added it.
"""

from __future__ import annotations

import slicer
import vtk

from TR4DMRILib.scene import tree
from TR4DMRILib.scene.results.nodes import ResultNodes, results_in
from TR4DMRILib.scene.review.drawings import remove_orphans
from TR4DMRILib.scene.review.marks import follow_frame
from TR4DMRILib.scene.review.overlays import redraw
from TR4DMRILib.scene.targets.seeding import note_seed_frame


def follow(nodes: ResultNodes) -> None:
    """Watch the result's scene, browser and seed, unless they are watched already."""
    seed_events = (slicer.vtkMRMLMarkupsNode.PointPositionDefinedEvent, slicer.vtkMRMLMarkupsNode.PointModifiedEvent)
    for node, events, observer in (
        (nodes.scene, (slicer.vtkMRMLScene.NodeRemovedEvent, slicer.vtkMRMLScene.StartCloseEvent), _on_scene),
        (nodes.browser, (vtk.vtkCommand.ModifiedEvent,), _on_frame),
        (nodes.seed, seed_events, _on_seed),
    ):
        if node is not None and not hasattr(node, "tr4dmri_observers"):
            node.tr4dmri_observers = [node.AddObserver(event, observer) for event in events]


def _is_settled(node: slicer.vtkMRMLNode) -> bool:
    return node.GetScene() is not None and not node.GetScene().IsBatchProcessing()


@vtk.calldata_type(vtk.VTK_OBJECT)
def _on_scene(scene: slicer.vtkMRMLScene, event: str, removed: slicer.vtkMRMLNode | None = None) -> None:
    if removed is None:
        # As a scene closes, the slice views' controls turn to each segmentation that is left and set its visibility.
        # The data tree, which is gone by then, would log an error for each.
        for display in tree.all_of(scene, "vtkMRMLSegmentationDisplayNode"):
            display.SetDisableModifiedEvent(True)
    elif removed.IsA("vtkMRMLSequenceBrowserNode") and not scene.IsClosing():
        remove_orphans(scene)


def _on_frame(browser: slicer.vtkMRMLSequenceBrowserNode, event: str) -> None:
    if _is_settled(browser):
        redraw(ResultNodes(browser))
        follow_frame(ResultNodes(browser))


def _on_seed(seed: slicer.vtkMRMLMarkupsFiducialNode, event: str) -> None:
    if _is_settled(seed):
        for nodes in results_in(seed.GetScene()):
            if nodes.seed is seed:
                note_seed_frame(nodes)
