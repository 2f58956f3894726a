"""Real MRML scenes. Any error or warning from VTK fails the test that caused it."""

import shutil
import sys

import pytest
import slicer
import vtk

from Testing.scene.samples import write_result
from TR4DMRILib.scene import TR4DMRILogic


@pytest.fixture(autouse=True)
def _quiet_vtk(monkeypatch):
    window = vtk.vtkStringOutputWindow()
    vtk.vtkOutputWindow.SetInstance(window)
    raised_in_observers = []
    monkeypatch.setattr(sys, "excepthook", lambda *error: raised_in_observers.append(error))
    yield
    assert window.GetOutput() == ""
    assert raised_in_observers == []


@pytest.fixture
def logic(tmp_path):
    logic = TR4DMRILogic(slicer.vtkMRMLScene())
    logic.parameters.set("results_folder", tmp_path / "résults here")
    return logic


@pytest.fixture
def scene(logic):
    return logic.scene


@pytest.fixture(scope="session")
def _written(tmp_path_factory):
    return write_result(tmp_path_factory.mktemp("scene") / "result", cine_shift=(0, 0, 12)).folder


@pytest.fixture
def folder(_written, tmp_path):
    """A result folder of the test's own."""
    return shutil.copytree(_written, tmp_path / "résult 1")


@pytest.fixture
def nodes(logic, folder):
    return logic.open_result(folder)


@pytest.fixture
def views(scene):
    """The nodes of a sagittal slice view and of three plot views."""
    view = scene.AddNewNodeByClass("vtkMRMLSliceNode")
    view.SetOrientationToSagittal()
    plots = [slicer.vtkMRMLPlotViewNode() for _ in range(3)]
    for number, plot in enumerate(plots, start=1):
        plot.SetSingletonTag(f"PlotView{number}")
        scene.AddNode(plot)
    return view, scene.AddNewNodeByClass("vtkMRMLSliceCompositeNode"), plots
