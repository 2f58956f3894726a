"""TR4DMRI on a Slicer scene. This needs the MRML libraries, but neither the application nor Qt."""

from TR4DMRILib.scene.job import Job
from TR4DMRILib.scene.logic import TR4DMRILogic
from TR4DMRILib.scene.results.nodes import ResultNodes
from TR4DMRILib.scene.results.ranges import SequenceNodes
from TR4DMRILib.scene.targets.nodes import TargetNodes

__all__ = ["Job", "ResultNodes", "SequenceNodes", "TR4DMRILogic", "TargetNodes"]
