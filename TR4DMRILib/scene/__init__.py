"""TR4DMRI on a Slicer scene. This needs the MRML libraries, but neither the application nor Qt."""

from TR4DMRILib.scene.decisions.doses import DoseNodes
from TR4DMRILib.scene.decisions.fractions import ComparisonNodes
from TR4DMRILib.scene.decisions.margins import MarginNodes
from TR4DMRILib.scene.decisions.organs import OrganNodes
from TR4DMRILib.scene.job import Job
from TR4DMRILib.scene.logic import TR4DMRILogic
from TR4DMRILib.scene.results.nodes import ResultNodes
from TR4DMRILib.scene.results.ranges import SequenceNodes
from TR4DMRILib.scene.targets.nodes import TargetNodes

__all__ = [
    "ComparisonNodes",
    "DoseNodes",
    "Job",
    "MarginNodes",
    "OrganNodes",
    "ResultNodes",
    "SequenceNodes",
    "TR4DMRILogic",
    "TargetNodes",
]
