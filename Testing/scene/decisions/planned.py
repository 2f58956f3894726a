import numpy as np
import slicer
import vtk

import TR4DMRILib as tr
from Testing.scene.samples import BALL_LPS, GRID, TO_RAS
from TR4DMRILib.scene import TR4DMRILogic
from TR4DMRILib.scene.targets.segments import measure

CORD_LPS = BALL_LPS - (22, 0, 0)
GY_PER_MM = 0.5


def around(centre, radius):
    return tr.Volume(np.linalg.norm(GRID.points() - centre, axis=-1) <= radius, GRID)


def ramp():
    """50 Gy at the ball, and more towards the head."""
    room = tr.Grid.centred((40, 40, 40), 4, BALL_LPS)
    return tr.Volume(50 + GY_PER_MM * (room.points() - BALL_LPS)[..., 2], room)


def centre_of(node, segment):
    """In LPS, where Slicer puts a segment after any parent transform."""
    centre, parent, to_world = (
        measure(node)[segment].centre_ras,
        node.GetParentTransformNode(),
        vtk.vtkGeneralTransform(),
    )
    slicer.vtkMRMLTransformNode.GetTransformBetweenNodes(parent, None, to_world)
    return np.array(to_world.TransformPoint(centre)) * TO_RAS


def saved_and_resumed(logic, path):
    assert logic.scene.WriteToMRB(str(path))
    other = TR4DMRILogic(slicer.vtkMRMLScene())
    assert other.scene.ReadFromMRB(str(path))
    other.resume()
    return other
