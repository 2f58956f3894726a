"""Saves this release's scene for the tests of later ones: ``python -m Testing.scene.results.release_scene``."""

import tempfile
from pathlib import Path

import slicer

from Testing.scene.samples import BALL_LPS, TO_RAS, write_result
from TR4DMRILib.core.product import VERSION
from TR4DMRILib.scene import TR4DMRILogic
from TR4DMRILib.scene.results.nodes import FOLDER

if __name__ == "__main__":
    logic = TR4DMRILogic(slicer.vtkMRMLScene())
    with tempfile.TemporaryDirectory() as folder:
        nodes = logic.open_result(write_result(Path(folder, "result")).folder)
        logic.set_seed(nodes, BALL_LPS * TO_RAS)
        logic.set_box(nodes, size_mm=40)
        logic.track(nodes)
    logic.show(nodes, overlay="difference")
    logic.parameters.set("reconstruct.engine", "demons")
    logic.parameters.set_inputs("reconstruct", {"bh": nodes.reference})
    nodes.browser.SetAttribute(FOLDER, "result")
    logic.scene.WriteToMRB(str(Path(__file__).resolve().with_name("released") / f"{VERSION}.mrb"))
