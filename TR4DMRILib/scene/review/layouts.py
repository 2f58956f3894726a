"""How the views are arranged. All layouts are Slicer's own, so a saved scene needs no module."""

from __future__ import annotations

from collections.abc import Sequence

import slicer

from TR4DMRILib.scene import tree

_NUMBERS = slicer.vtkMRMLLayoutNode
LAYOUTS = {
    "slices": _NUMBERS.SlicerLayoutFourUpView,
    "plots": _NUMBERS.SlicerLayoutThreeOverThreePlotView,
    "one plot": _NUMBERS.SlicerLayoutFourUpPlotView,
    "two rows": _NUMBERS.SlicerLayoutThreeOverThreeView,
    "three rows": _NUMBERS.SlicerLayoutThreeByThreeSliceView,
}
_LOWER_ROWS = {
    "two rows": [{"Red+": "Red", "Green+": "Green", "Yellow+": "Yellow"}],
    "three rows": [
        {"Slice4": "Red", "Slice5": "Yellow", "Slice6": "Green"},
        {"Slice7": "Red", "Slice8": "Yellow", "Slice9": "Green"},
    ],
}
"""Each view, with the one at the head of its column."""
LOWER_VIEWS = {tag for rows in _LOWER_ROWS.values() for row in rows for tag in row}


def use_layout(scene: slicer.vtkMRMLScene, name: str) -> None:
    if is_side_by_side(scene) and name not in _LOWER_ROWS:
        _link(scene, False)
    for layout in tree.all_of(scene, "vtkMRMLLayoutNode"):
        layout.SetViewArrangement(LAYOUTS[name])
    if hasattr(slicer, "app"):  # the views learn their new sizes from the window's events
        slicer.app.processEvents()


def layout_of(scene: slicer.vtkMRMLScene) -> str | None:
    """None where the user has chosen another."""
    numbers = [layout.GetViewArrangement() for layout in tree.all_of(scene, "vtkMRMLLayoutNode")]
    return next((name for name, number in LAYOUTS.items() if number in numbers), None)


def is_side_by_side(scene: slicer.vtkMRMLScene) -> bool:
    return layout_of(scene) in _LOWER_ROWS


def fill_lower_rows(scene: slicer.vtkMRMLScene, images: Sequence[slicer.vtkMRMLVolumeNode]) -> None:
    """Give each row under the first an image, in the planes of the first, and have all move together."""
    for row, image in zip(_LOWER_ROWS.get(layout_of(scene) or "", ()), images, strict=False):
        for tag, head in row.items():
            view, leader = (scene.GetSingletonNode(each, "vtkMRMLSliceNode") for each in (tag, head))
            if layers := scene.GetSingletonNode(tag, "vtkMRMLSliceCompositeNode"):
                layers.SetBackgroundVolumeID(image.GetID())
            if view and leader:
                view.SetViewGroup(leader.GetViewGroup())
                view.GetSliceToRAS().DeepCopy(leader.GetSliceToRAS())
                view.SetXYZOrigin(*leader.GetXYZOrigin())
                view.SetFieldOfView(*leader.GetFieldOfView())
                view.UpdateMatrices()
        _link(scene, True)


def _link(scene: slicer.vtkMRMLScene, linked: bool) -> None:
    for layers in tree.all_of(scene, "vtkMRMLSliceCompositeNode"):
        layers.SetLinkedControl(linked)
        layers.SetHotLinkedControl(linked)
