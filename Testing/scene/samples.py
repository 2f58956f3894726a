"""A tiny result with an exact truth: a bright ball in a box of tissue, moved as a whole, on an oblique grid."""

from dataclasses import dataclass

import numpy as np
import slicer
import vtk
from scipy.spatial.transform import Rotation

from TR4DMRILib.core.field import Field
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.reconstruction import Frame, FrameRecord, Reconstruction
from TR4DMRILib.core.settings import MethodSettings, Settings
from TR4DMRILib.core.volume import Source, Volume
from TR4DMRILib.imaging.deformed import Deformer
from TR4DMRILib.io.result.writer import ResultWriter
from TR4DMRILib.scene.images import set_volume

AXES = Rotation.from_euler("xz", (10, 20), degrees=True).as_matrix()[::-1]
GRID = Grid.centred((26, 22, 24), (3.0, 3.5, 3.0), (20, -30, 40), AXES)
CINE_GRID = Grid.centred((13, 12, 11), 6.0, GRID.centre)
BALL_LPS, RADIUS_MM = np.array([24.0, -33.0, 38.0]), 11.0
TIMES_S = (0.0, 0.25, 0.5, 0.75)
SHIFTS_LPS = np.array([(0, 0, 0), (2, -3, 4), (4, -6, 9), (1, -1, 2)], float)
FLAGGED = 2
RADII_MM = (1.0, 2.0, 6.0, 1.5)
WORST_LPS = (10.0, -20.0, 55.0)
TO_RAS = np.array([-1, -1, 1])


@dataclass(frozen=True, kw_only=True)
class NoSettings(Settings):
    pass


def ball(grid, shift=(0, 0, 0), gain=1.0):
    distance = np.linalg.norm(grid.points() - BALL_LPS - shift, axis=-1)
    return Volume(np.round(gain * (100 + 200 / (1 + np.exp(distance - RADIUS_MM)))).astype(np.float32), grid)


def write_result(folder, *, cyclic=False, cine_shift=(0, 0, 0), dicom=None, compact=False):
    """``cine_shift`` puts the cine's ball beside the frame's, in the flagged frame."""
    details = {
        "t2_repair": {"axis": 1, "before": [0.9, 0.5, 0.6, None], "after": [0.9, 0.9, 0.9, None], "repaired": [2]},
        "plots": [
            {
                "title": "Signal <1>",
                "x_label": "s",
                "y_label": "mm",
                "curves": [{"name": "Chest", "x": [0, 1, 2], "y": [0, 5, 1]}],
                "spans": [{"start": 0.5, "stop": 1.5, "label": "Left out"}],
            }
        ],
    }
    volumes = {} if cyclic else {"cavity": Volume(ball(GRID).array > 110, GRID)}
    inputs = {"bh": Source(dicom=dicom or {})}
    reference, settings = ball(GRID), MethodSettings(compact=True) if compact else NoSettings()
    sharp = {"t1": Deformer(reference, later=True), "t2": Deformer(ball(GRID, gain=3.0), later=True)}
    made = Reconstruction("test", settings, reference, TIMES_S, (), inputs, cyclic, volumes, details)
    with ResultWriter(folder, overwrite=True) as writer:
        writer.begin(made)
        for number, (time, shift) in enumerate(zip(TIMES_S, SHIFTS_LPS, strict=True)):
            images = {"t1": ball(GRID, shift), "t2": ball(GRID, shift, 3.0)}
            motion = Field(np.broadcast_to(-shift, (*CINE_GRID.shape, 3)), CINE_GRID)
            images = {name: deform(motion) for name, deform in sharp.items()} if compact else images
            cine = ball(CINE_GRID, shift + np.multiply(cine_shift, number == FLAGGED), 0.4)
            radius = Volume(np.full(CINE_GRID.shape, RADII_MM[number], np.float32), CINE_GRID)
            frame = Frame(images, motion, cine, uncertainty=radius)
            if cyclic:  # and without uncertainty, as from the first release
                frame = Frame({"phases": images["t1"]}, motion)
            record = FrameRecord(time, "pass", (), {"vic": 0.99, "local_shift_mm": 0.5})
            if number == FLAGGED:
                spot = {f"worst_{axis}_mm": value for axis, value in zip("xyz", WORST_LPS, strict=True)}
                record = FrameRecord(time, "fail", ("A <b>cough</b>",), {"vic": 0.6, "local_shift_mm": None} | spot)
            writer.add(frame, record)
        return writer.commit()


def node_ids(scene):
    return [node.GetID() for node in scene.GetNodes()]


def ras_centre(node):
    """The RAS centre of a volume node's bright part, by Slicer's own geometry."""
    array = slicer.util.arrayFromVolume(node)
    index = np.argwhere(array > (array.min() + array.max()) / 2).mean(axis=0)
    matrix = vtk.vtkMatrix4x4()
    node.GetIJKToRASMatrix(matrix)
    return np.array(matrix.MultiplyPoint((*index[::-1], 1))[:3])


def paint(segmentation, segment_id, radius_mm, shift=(0, 0, 0)):
    """Make a segment a ball, by the call that Segment Editor's effects end in. Returns the mask."""
    mask = np.linalg.norm(GRID.points() - BALL_LPS - shift, axis=-1) < radius_mm
    painted = slicer.vtkMRMLLabelMapVolumeNode()
    set_volume(painted, Volume(mask, GRID))
    logic = slicer.vtkSlicerSegmentationsModuleLogic
    logic.SetBinaryLabelmapToSegment(logic.CreateOrientedImageDataFromVolumeNode(painted), segmentation, segment_id)
    return mask
