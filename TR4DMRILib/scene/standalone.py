"""What a scene needs when no application has set it up."""

from __future__ import annotations

import atexit
import functools
import shutil
import tempfile

import slicer
import vtk


def equip(scene: slicer.vtkMRMLScene) -> None:
    """Attach the module logics that sequences, segments, markups and saved scenes need, unless it has them."""
    if scene.IsNodeClassRegistered("vtkMRMLSequenceBrowserNode"):
        return
    logics = [slicer.vtkSlicerSequencesLogic(), slicer.vtkSlicerSegmentationsModuleLogic()]
    if scene.GetNodeByID("vtkMRMLColorTableNodeGrey") is None:
        logics.append(slicer.vtkMRMLColorLogic())
    if scene.GetNodeByID("vtkMRMLSelectionNodeSingleton") is None:
        logics.append(slicer.vtkMRMLApplicationLogic())
    if not scene.IsNodeClassRegistered("vtkMRMLMarkupsROIJsonStorageNode"):
        logics.append(slicer.vtkSlicerMarkupsLogic())
    if not scene.IsNodeClassRegistered("vtkMRMLColorLegendDisplayNode"):
        scene.RegisterNodeClass(slicer.vtkMRMLColorLegendDisplayNode())
    if scene.GetDataIOManager() is None:  # an .mrb file is unpacked in its cache folder
        cache, manager = slicer.vtkCacheManager(), slicer.vtkDataIOManager()
        cache.SetRemoteCacheDirectory(_cache_folder())
        manager.SetCacheManager(cache)
        scene.SetDataIOManager(manager)
    for logic in logics:
        logic.SetMRMLScene(scene)
    scene.tr4dmri_logics = logics  # a scene does not own its logics, and they must last as long as it does


def keep_tree_tidy(scene: slicer.vtkMRMLScene) -> None:
    """Remove a node's item with it, as the application does. Without that, deleting nested folders never ends."""
    if not hasattr(scene, "tr4dmri_tree_observer") and not hasattr(slicer, "qSlicerSubjectHierarchyPluginHandler"):
        scene.tr4dmri_tree_observer = scene.AddObserver(scene.NodeAboutToBeRemovedEvent, _remove_item)


@vtk.calldata_type(vtk.VTK_OBJECT)
def _remove_item(scene: slicer.vtkMRMLScene, event: str, node: slicer.vtkMRMLNode) -> None:
    tree = None if scene.IsClosing() else scene.GetFirstNodeByClass("vtkMRMLSubjectHierarchyNode")
    if tree is not None and (item := tree.GetItemByDataNode(node)):
        tree.RemoveItem(item, False, False)


@functools.cache
def _cache_folder() -> str:
    folder = tempfile.mkdtemp(prefix="tr4dmri-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder
