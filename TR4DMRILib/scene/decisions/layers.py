"""Large masks as segments that share their images where they do not overlap, as Slicer's own do."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import slicer

from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.scene.images import fill_image, voxels
from TR4DMRILib.scene.job import Steps
from TR4DMRILib.scene.targets.segments import LABELMAP, add_segmentation, measure_segment, placed_image

_MOST_LABELS = 255


class SegmentLayers:
    """Gathers masks on one grid, in no scene yet. A slice view then reslices each image once, not each segment."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._images: list[slicer.vtkOrientedImageData] = []
        self.segments: dict[str, slicer.vtkSegment] = {}

    def add(self, key: str, name: str, mask: Volume, colour: Sequence[float]) -> None:
        inside = np.flatnonzero(mask.array)
        free = (each for each in self._images if not voxels(each).ravel()[inside].any())
        image = next((each for each in free if voxels(each).max() < _MOST_LABELS), None)
        if image is None:
            self._images.append(image := fill_image(placed_image(self._grid), np.zeros(self._grid.shape, np.uint8)))
        segment = self.segments[key] = slicer.vtkSegment()
        segment.SetName(name)
        segment.SetColor(*colour)
        segment.SetLabelValue(int(voxels(image).max()) + 1)
        voxels(image).ravel()[inside] = segment.GetLabelValue()
        image.Modified()
        segment.AddRepresentation(LABELMAP, image)

    def measured(self) -> Steps[dict[str, slicer.vtkSegment]]:
        """The segments by ID. Each is measured now, a step at a time, so that looking for edits is quick later."""
        for segment in self.segments.values():
            measure_segment(segment)
            yield None
        return self.segments


def add_outlines(
    segments: dict[str, slicer.vtkSegment], name: str, grid: Grid, beside: slicer.vtkMRMLNode
) -> slicer.vtkMRMLSegmentationNode:
    """Outlines in the slice views. In the 3D view they would hide the tumour."""
    node = add_segmentation(name, grid, beside)
    node.GetDisplayNode().SetVisibility2DFill(False)
    node.GetDisplayNode().SetVisibility3D(False)
    with slicer.util.NodeModify(node):
        for key, segment in segments.items():
            node.GetSegmentation().AddSegment(segment, key)
    return node


def reach_to_corners(node: slicer.vtkMRMLSegmentationNode) -> None:
    """Give each image the whole of the segmentation's grid again, after a saved scene has cut it to its segments.

    Slicer draws a segment only on slices between its image's moved corners. Those of a liver lie in the body wall,
    which stays behind, so that the outline would vanish from slices that the liver has moved into.
    """
    segmentation, whole = node.GetSegmentation(), slicer.vtkOrientedImageData()
    converter = slicer.vtkSegmentationConverter
    geometry = segmentation.GetConversionParameter(converter.GetReferenceImageGeometryParameterName())
    converter.DeserializeImageGeometry(geometry, whole, False)
    for layer in range(segmentation.GetNumberOfLayers()):
        image = segmentation.GetLayerDataObject(layer)
        if not image.IsEmpty() and image.GetNumberOfPoints() < whole.GetNumberOfPoints():
            slicer.vtkOrientedImageDataResample.PadImageToContainImage(image, whole, image)
