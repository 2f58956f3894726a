"""Slice views drawn by Slicer's own logic and displayable managers, and plots drawn by VTK from Slicer's plot nodes."""

import os
import sys

import numpy as np
import slicer
import vtk
from vtk.util import numpy_support

_MANAGERS = (
    "vtkMRMLModelSliceDisplayableManager",
    "vtkMRMLSegmentationsDisplayableManager2D",
    "vtkMRMLMarkupsDisplayableManager",
    "vtkMRMLTransformsDisplayableManager2D",
    "vtkMRMLColorLegendDisplayableManager",
)
SLICE_SIZE, WIDE_SLICE_SIZE, PLOT_SIZE = (360, 480), (480, 300), (360, 340)

if sys.platform == "linux":  # needs no display
    os.environ.setdefault("VTK_DEFAULT_OPENGL_WINDOW", "vtkEGLRenderWindow")


def _window(size):
    window = vtk.vtkRenderWindow()
    window.SetOffScreenRendering(True)
    window.SetMultiSamples(0)
    window.SetSize(*size)
    return window


def _pixels(window):
    """(rows from the top, columns, RGB)"""
    window.Render()
    grab = vtk.vtkWindowToImageFilter()
    grab.SetInput(window)
    grab.ReadFrontBufferOff()
    grab.Update()
    flat = numpy_support.vtk_to_numpy(grab.GetOutput().GetPointData().GetScalars())
    return flat.reshape(*window.GetSize()[::-1], 3)[::-1].copy()


class SliceView:
    def __init__(self, application_logic, name):
        self.logic = slicer.vtkMRMLSliceLogic()
        self.logic.SetMRMLApplicationLogic(application_logic)
        self.logic.SetMRMLScene(application_logic.GetMRMLScene())
        self.node = application_logic.GetMRMLScene().GetSingletonNode(name, "vtkMRMLSliceNode")
        self.logic.SetSliceNode(self.node)
        self.logic.ResizeSliceNode(*SLICE_SIZE)
        application_logic.GetSliceLogics().AddItem(self.logic)

        self._mapper = vtk.vtkImageMapper()
        self._mapper.SetColorWindow(255)
        self._mapper.SetColorLevel(127.5)
        self._actor = vtk.vtkActor2D()
        self._actor.SetMapper(self._mapper)
        self._actor.GetProperty().SetDisplayLocationToBackground()
        renderer = vtk.vtkRenderer()
        renderer.GetActiveCamera().ParallelProjectionOn()
        renderer.AddViewProp(self._actor)
        self._window = _window(SLICE_SIZE)
        self._window.AddRenderer(renderer)
        self._interactor = vtk.vtkGenericRenderWindowInteractor()
        self._window.SetInteractor(self._interactor)

        factory = slicer.vtkMRMLSliceViewDisplayableManagerFactory.GetInstance()
        factory.SetMRMLApplicationLogic(application_logic)
        for manager in _MANAGERS:
            if not factory.IsDisplayableManagerRegistered(manager):
                factory.RegisterDisplayableManager(manager)
        self._managers = factory.InstantiateDisplayableManagers(renderer)
        self._managers.SetMRMLDisplayableNode(self.node)

    def resize(self, size):
        if tuple(self.node.GetDimensions()[:2]) != size:
            self.logic.ResizeSliceNode(*size)
        self._window.SetSize(*size)

    def pixels(self):
        port = self.logic.GetImageDataConnection()
        self._mapper.SetInputConnection(port)
        self._actor.SetVisibility(port is not None)
        return _pixels(self._window)


class PlotView:
    def __init__(self, scene, tag):
        self._scene, self._tag = scene, tag
        self._view = vtk.vtkContextView()
        self._view.SetRenderWindow(_window(PLOT_SIZE))

    @property
    def chart_node(self):
        view = self._scene.GetSingletonNode(self._tag, "vtkMRMLPlotViewNode")
        return None if view is None else view.GetPlotChartNode()

    def pixels(self):
        node = self.chart_node
        if node is None:
            return np.full((*PLOT_SIZE[::-1], 3), 255, np.uint8)
        chart = vtk.vtkChartXY()
        chart.SetTitle(node.GetTitle())
        chart.SetShowLegend(node.GetLegendVisibility())
        chart.GetLegend().SetLabelSize(node.GetLegendFontSize())
        chart.GetAxis(vtk.vtkAxis.BOTTOM).SetTitle(node.GetXAxisTitle())
        chart.GetAxis(vtk.vtkAxis.LEFT).SetTitle(node.GetYAxisTitle())
        for series in map(node.GetNthPlotSeriesNode, range(node.GetNumberOfPlotSeriesNodes())):
            plot = chart.AddPlot(chart.POINTS if series.GetLineStyle() == series.LineStyleNone else chart.LINE)
            plot.SetInputData(series.GetTableNode().GetTable(), series.GetXColumnName(), series.GetYColumnName())
            plot.SetColorF(*series.GetColor())
            plot.SetWidth(series.GetLineWidth())
            plot.SetLabel(series.GetName())
        self._view.GetScene().ClearItems()
        self._view.GetScene().AddItem(chart)
        return _pixels(self._view.GetRenderWindow())
