"""Keeps what is not a sequence in step with the frame that is shown.

The observers hold no state and no node: each lasts as long as the node that it watches, whichever logic added it.
"""

from __future__ import annotations

import slicer
import vtk

from TR4DMRILib.scene.results.nodes import ResultNodes, results_in
from TR4DMRILib.scene.review.overlays import redraw
from TR4DMRILib.scene.targets.seeding import note_seed_frame, show_draft_on_its_frame


def follow(nodes: ResultNodes) -> None:
    """Watch the result's browser and seed, unless they are watched already."""
    seed_events = (slicer.vtkMRMLMarkupsNode.PointPositionDefinedEvent, slicer.vtkMRMLMarkupsNode.PointModifiedEvent)
    for node, events, observer in (
        (nodes.browser, (vtk.vtkCommand.ModifiedEvent,), _on_frame),
        (nodes.seed, seed_events, _on_seed),
    ):
        if node is not None and not hasattr(node, "tr4dmri_observers"):
            node.tr4dmri_observers = [node.AddObserver(event, observer) for event in events]


def _is_settled(node: slicer.vtkMRMLNode) -> bool:
    return node.GetScene() is not None and not node.GetScene().IsBatchProcessing()


def _on_frame(browser: slicer.vtkMRMLSequenceBrowserNode, event: str) -> None:
    if _is_settled(browser):
        redraw(ResultNodes(browser))
        show_draft_on_its_frame(ResultNodes(browser))


def _on_seed(seed: slicer.vtkMRMLMarkupsFiducialNode, event: str) -> None:
    if _is_settled(seed):
        for nodes in results_in(seed.GetScene()):
            if nodes.seed is seed:
                note_seed_frame(nodes)
