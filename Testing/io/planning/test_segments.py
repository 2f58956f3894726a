import numpy as np
import pytest
import slicer

from TR4DMRILib.analysis.tumour.target_masks import read_mask, structure_names
from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.io.dicom.objects import Space

GRID = Grid.centred((30, 30, 30), 2.0)


def inside(mask):
    return mask.array.sum() * mask.grid.voxel_ml, mask.grid.to_world(np.argwhere(mask.array).mean(axis=0))


@pytest.mark.parametrize("layers", [1, 2, 3])
def test_segments_that_slicer_saved_are_found_by_name_in_their_layers(tmp_path, layers):
    balls = {
        "GTV": ((4, 2, -6), 6),
        "Lymphknoten é": ((-14, -12, 12), 5),
        "CTV": ((4, 2, -6), 9),
        "PTV": ((4, 2, -6), 12),
    }
    balls = dict(list(balls.items())[: layers + 1])
    scene = slicer.vtkMRMLScene()
    node = scene.AddNewNodeByClass("vtkMRMLSegmentationNode")
    for name, (centre, radius) in balls.items():
        labels = slicer.vtkOrientedImageData()
        labels.SetExtent(-20, 20, -20, 20, -20, 20)
        labels.AllocateScalars(3, 1)
        z, y, x = np.mgrid[-20:21, -20:21, -20:21]
        values = np.hypot(np.hypot(x + centre[0], y + centre[1]), z - centre[2]) < radius  # RAS
        np.frombuffer(labels.GetPointData().GetScalars(), np.uint8)[:] = values.ravel()
        node.AddSegmentFromBinaryLabelmapRepresentation(labels, name)
    node.GetSegmentation().CollapseBinaryLabelmaps(False)
    assert node.GetSegmentation().GetNumberOfLayers() == layers
    storage = scene.AddNewNodeByClass("vtkMRMLSegmentationStorageNode")
    storage.SetFileName(str(path := tmp_path / "drawn.seg.nrrd"))
    assert storage.WriteData(node)

    assert structure_names(path) == list(balls)
    for name, (centre, radius) in balls.items():
        size_ml, found = inside(read_mask(path, name.upper(), GRID, Space()))
        assert size_ml == pytest.approx(4 / 3 * np.pi * radius**3 / 1e3, rel=0.1)
        np.testing.assert_allclose(found, centre, atol=0.01)
    with pytest.raises(InputError, match="one of: GTV, Lymphknoten é"):
        read_mask(path, None, GRID, Space())
