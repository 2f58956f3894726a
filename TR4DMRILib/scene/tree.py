"""Adding nodes to the scene and its data tree, all of them or none."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import Any

import slicer
import vtk

from TR4DMRILib.scene.translation import _

_SUPPORT = "TR4DMRI.Support"


@contextlib.contextmanager
def all_or_nothing(scene: slicer.vtkMRMLScene) -> Iterator[None]:
    """Remove the nodes and folders that the block has added, if it fails."""
    added = []
    tree = scene.GetSubjectHierarchyNode()
    tops = _top_items(tree)

    @vtk.calldata_type(vtk.VTK_OBJECT)
    def note(caller: object, event: str, node: slicer.vtkMRMLNode) -> None:
        added.append(node)

    observer = scene.AddObserver(slicer.vtkMRMLScene.NodeAddedEvent, note)
    try:
        with undrawn():
            yield
    except BaseException:
        for node in reversed(added):
            remove(node)
        for folder in _top_items(tree) - tops:
            tree.RemoveItem(folder)
        raise
    finally:
        scene.RemoveObserver(observer)


def undrawn() -> contextlib.AbstractContextManager[Any]:
    """The application draws its views once, after the block, and not after each change in it."""
    return slicer.util.RenderBlocker() if hasattr(slicer, "app") else contextlib.nullcontext()


def _top_items(tree: slicer.vtkMRMLSubjectHierarchyNode) -> set[int]:
    items = vtk.vtkIdList()
    tree.GetItemChildren(tree.GetSceneItemID(), items)
    return {items.GetId(index) for index in range(items.GetNumberOfIds())}


def add(scene: slicer.vtkMRMLScene, kind: str, name: str, beside: slicer.vtkMRMLNode | None = None) -> Any:
    """A new node with a name of its own, in the folder of ``beside``."""
    node = scene.AddNewNodeByClass(kind, _free_name(scene, name))
    if beside is not None:
        file_beside(node, beside)
    return node


def _free_name(scene: slicer.vtkMRMLScene, name: str) -> str:
    name = name.replace("<", "(").replace(">", ")")  # Slicer keeps these in file names, which Windows refuses
    return scene.GenerateUniqueName(name) if scene.GetFirstNodeByName(name) else name


def rename_with_folder(node: slicer.vtkMRMLNode, name: str) -> None:
    """Rename a node, and its folder if that was named after it."""
    tree, before = node.GetScene().GetSubjectHierarchyNode(), node.GetName()
    node.SetName(_free_name(node.GetScene(), name))
    if (item := tree.GetItemByDataNode(node)) and tree.GetItemName(folder := tree.GetItemParent(item)) == before:
        tree.SetItemName(folder, node.GetName())


def new_folder(name: str, first: slicer.vtkMRMLNode) -> None:
    """Put a node in a new folder at the top of the data tree."""
    tree = first.GetScene().GetSubjectHierarchyNode()
    tree.CreateItem(tree.CreateFolderItem(tree.GetSceneItemID(), name), first)


def file_beside(node: slicer.vtkMRMLNode, other: slicer.vtkMRMLNode) -> None:
    """Move a node into the folder of another."""
    tree = node.GetScene().GetSubjectHierarchyNode()
    item = tree.GetItemByDataNode(other)
    tree.CreateItem(tree.GetItemParent(item) if item else tree.GetSceneItemID(), node)


def tuck_away(node: slicer.vtkMRMLNode, beside: slicer.vtkMRMLNode) -> Any:
    """Move a node into the closed folder of supporting data beside another, and return it.

    A node that was hidden from the tree would not be saved, nor be deleted with its folder.
    """
    tree, items = node.GetScene().GetSubjectHierarchyNode(), vtk.vtkIdList()
    item = tree.GetItemByDataNode(beside)
    parent = tree.GetItemParent(item) if item else tree.GetSceneItemID()
    tree.GetItemChildren(parent, items)
    siblings = map(items.GetId, range(items.GetNumberOfIds()))
    folder = next((each for each in siblings if tree.HasItemAttribute(each, _SUPPORT)), None)
    if folder is None:
        folder = tree.CreateFolderItem(parent, _("Supporting data"))
        tree.SetItemAttribute(folder, _SUPPORT, "1")
    tree.CreateItem(folder, node)
    tree.SetItemExpanded(folder, False)
    return node


def add_support(kind: str, name: str, beside: slicer.vtkMRMLNode) -> Any:
    """As `add`, among the supporting data."""
    return tuck_away(add(beside.GetScene(), kind, name), beside)


def fold(node: slicer.vtkMRMLNode) -> None:
    """Close a node's branch of the tree, such as a segmentation's list of segments."""
    tree = node.GetScene().GetSubjectHierarchyNode()
    tree.SetItemExpanded(tree.GetItemByDataNode(node), False)


def references(node: slicer.vtkMRMLNode, role: str) -> list[Any]:
    """The nodes that are referred to in a role and are still in the scene."""
    found = (node.GetNthNodeReference(role, index) for index in range(node.GetNumberOfNodeReferences(role)))
    return [each for each in found if each is not None]


def remove(node: slicer.vtkMRMLNode | None) -> None:
    """Remove a node with its place in the tree, its display nodes and its storage node."""
    scene = None if node is None else node.GetScene()
    if node is None or scene is None or not scene.IsNodePresent(node):
        return
    owned = references(node, "display") + references(node, "storage")
    tree = scene.GetSubjectHierarchyNode()
    if item := tree.GetItemByDataNode(node):
        tree.RemoveItem(item, False, False)
    for each in (node, *owned):
        if scene.IsNodePresent(each):
            scene.RemoveNode(each)


def all_of(scene: slicer.vtkMRMLScene, kind: str) -> list[Any]:
    return [scene.GetNthNodeByClass(index, kind) for index in range(scene.GetNumberOfNodesByClass(kind))]
