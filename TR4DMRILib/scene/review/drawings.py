"""Nodes that are drawn for the moment: neither saved nor in the data tree, and gone with their result."""

from __future__ import annotations

from typing import Any

import slicer

from TR4DMRILib.scene import tree
from TR4DMRILib.scene.results.nodes import DRAWN_FOR, ResultNodes


def add_drawing(nodes: ResultNodes, role: str, node: slicer.vtkMRMLNode) -> Any:
    """Add a node to the scene, as the result's part in a role. Call `keep_unsaved` once it has its display nodes."""
    node.SetAttribute(DRAWN_FOR, nodes.browser.GetID())
    node.SetAttribute(slicer.vtkMRMLSubjectHierarchyConstants.GetSubjectHierarchyExcludeFromTreeAttributeName(), "1")
    return nodes.keep(role, nodes.scene.AddNode(node))


def keep_unsaved(node: slicer.vtkMRMLNode) -> None:
    """Where this module does not run, a saved drawing would stand still while the frames play."""
    for part in (node, *tree.references(node, "display"), *_own_colours(node)):
        part.SetSaveWithScene(False)


def remove_drawing(node: slicer.vtkMRMLNode | None) -> None:
    if node is not None:
        for part in (node, *_own_colours(node)):
            tree.remove(part)


def remove_orphans(scene: slicer.vtkMRMLScene) -> None:
    """Remove the drawings of results that are no longer in the scene."""
    for node in tree.all_of(scene, "vtkMRMLDisplayableNode"):
        if (owner := node.GetAttribute(DRAWN_FOR)) and scene.GetNodeByID(owner) is None:
            remove_drawing(node)


def _own_colours(node: slicer.vtkMRMLNode) -> list[Any]:
    """Slicer makes a colour node for each transform that it draws."""
    displays = tree.references(node, "display") if node.IsA("vtkMRMLTransformNode") else []
    colours = filter(None, (display.GetColorNode() for display in displays))
    return [each for each in colours if each.GetAttribute("Category") == "Transform display"]
