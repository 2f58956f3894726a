"""The host: a scene with Slicer's module logics, the module's panel, and views."""

import importlib.util
import re
import sys
import time
from pathlib import Path

import numpy as np
import slicer
import vtk

from Testing.host import application
from Testing.host.binding import NAME, qt
from Testing.host.views import PLOT_SIZE, SLICE_SIZE, WIDE_SLICE_SIZE, PlotView, SliceView

MODULE = Path(__file__).resolve().parents[2] / "TR4DMRI" / "TR4DMRI.py"
_LOGICS = ("Markups", "Segmentations", "Sequences", "Transform", "Color")
_PANEL_SIZE = (404, 684)
"""What a module has in the application's window at 1920 x 1080."""


class Host:
    """Loads the module as Slicer does. ``documents`` stands for the user's folder."""

    def __init__(self, documents, screenshots=None):
        self.documents, self._screenshots = documents, screenshots
        self.agrees = True
        self.asked, self.offers, self.toolbar, self.opened, self.samples = [], [], [], [], {}
        self._build_scene()
        application.install(self)
        self._build_window()
        self._selected = None
        self._load()
        attributes = ("title", "categories", "dependencies", "contributors", "helpText", "acknowledgementText", "icon")
        self.description = application.Members(path=str(MODULE), **dict.fromkeys(attributes))
        self._instance = self._module.TR4DMRI(self.description)
        slicer.app.startupCompleted._emit()
        self._create_widget()
        self.select_module("TR4DMRI")

    @property
    def panel(self):
        return self.widget.panel

    def select_module(self, name):
        assert name in ("TR4DMRI", "SegmentEditor")
        if name != self._selected:
            self._selected = name
            (self.widget.enter if name == "TR4DMRI" else self.widget.exit)()
        if name == "SegmentEditor":  # with no choice of its own, that module takes the scene's first segmentation
            state = self.scene.GetSingletonNode(name, "vtkMRMLSegmentEditorNode")
            return (state and state.GetSegmentationNode()) or self.scene.GetFirstNodeByClass("vtkMRMLSegmentationNode")
        return None

    def module_widget(self, name):
        return {"TR4DMRI": self.widget}[name]

    def reload(self):
        self._load()
        self.widget.cleanup()
        self._create_widget()

    def idle(self, seconds=0.0):
        until = time.monotonic() + seconds
        self._resize_views()
        qt.QApplication.processEvents()
        while time.monotonic() < until:
            time.sleep(0.005)
            qt.QApplication.processEvents()
        qt.QApplication.processEvents()

    def check_fit(self):
        """No step may need scrolling, whether up or sideways."""
        self.idle()
        for area in (self._scroll, self.panel.ui.tabs.currentWidget()):
            hidden = [bar.maximum() for bar in (area.verticalScrollBar(), area.horizontalScrollBar())]
            assert not (area.isVisible() and any(hidden)), f"the panel is too large by {hidden} pixels"

    def on_message(self, message):
        print(message, flush=True)
        if self._screenshots:
            self.screenshot(re.sub(r"\W+", "-", message.lower()).strip("-"))
        self.check_fit()

    def screenshot(self, name):
        rows = [np.hstack([view.pixels() for view in views]) for views in (self.slices, self.plots)]
        pixels = np.vstack([np.pad(row, [(0, 0), (0, rows[0].shape[1] - row.shape[1]), (0, 0)]) for row in rows])
        self._screenshots.mkdir(parents=True, exist_ok=True)
        views = self.documents / "views.ppm"
        views.write_bytes(b"P6 %d %d 255\n" % pixels.shape[1::-1] + pixels.tobytes())
        self._views.setPixmap(qt.QPixmap.fromImage(qt.QImage(str(views))))
        self.idle(0.05)
        number = len(list(self._screenshots.glob("*.png"))) + 1
        assert self.window.grab().save(str(self._screenshots / f"{number:02}-{name}.png"))

    def _build_scene(self):
        self.scene = slicer.vtkMRMLScene()
        self._logic = slicer.vtkSlicerApplicationLogic()
        self._logic.SetMRMLScene(self.scene)
        self._logic.SetHomeDirectory(str(self.documents))
        self._logic.SetShareDirectory("share")
        (self.documents / "share" / "ColorFiles").mkdir(parents=True)
        cache, manager = slicer.vtkCacheManager(), slicer.vtkDataIOManager()
        cache.SetRemoteCacheDirectory(str(self.documents / "cache"))
        manager.SetCacheManager(cache)
        self.scene.SetDataIOManager(manager)
        self._logics = {}
        for name in _LOGICS:
            logic = getattr(slicer, f"vtkSlicer{name}Logic", None) or getattr(slicer, f"vtkSlicer{name}ModuleLogic")
            self._logics[name] = logic()
            self._logics[name].SetMRMLApplicationLogic(self._logic)
            self._logics[name].SetMRMLScene(self.scene)
            self._logic.SetModuleLogic(
                {"Color": "Colors", "Transform": "Transforms"}.get(name, name), self._logics[name]
            )
        self.scene.AddObserver(self.scene.StartCloseEvent, lambda *cause: self._close_views(), -1.0)
        self._layout = slicer.vtkMRMLLayoutLogic()
        self._layout.SetMRMLScene(self.scene)
        self._logic.SetSliceLogics(vtk.vtkCollection())
        self.slices = [SliceView(self._logic, name) for name in ("Red", "Green", "Yellow")]
        self.plots = [PlotView(self.scene, f"PlotView{number}") for number in (1, 2, 3)]

    def _close_views(self):
        """The application's slice controls show each segmentation as the scene closes, and its data tree objects."""
        for display in self.scene.GetNodesByClass("vtkMRMLSegmentationDisplayNode"):
            if not display.GetDisableModifiedEvent():
                vtk.vtkOutputWindow.GetInstance().DisplayErrorText("Unable to find subject hierarchy item")

    def _resize_views(self):
        """As in the application, views get the size of a new layout only when events are next handled."""
        layout = self._layout.GetLayoutNode()
        with_plots = layout.GetViewArrangement() == layout.SlicerLayoutThreeOverThreePlotView
        for view in self.slices:
            view.resize(SLICE_SIZE if with_plots else WIDE_SLICE_SIZE)

    def _build_window(self):
        self.window = qt.QMainWindow()
        self._scroll = qt.QScrollArea()
        self._scroll.setWidgetResizable(True)
        self._scroll.setFixedSize(*_PANEL_SIZE)
        self._views = qt.QLabel()
        self._views.setFixedSize(3 * WIDE_SLICE_SIZE[0], SLICE_SIZE[1] + PLOT_SIZE[1])
        caption = qt.QLabel(
            f"Test host, not the Slicer application: the shipped panel on {NAME}, with stand-ins for Slicer's widgets."
            " Slices: Slicer's own rendering. Plots: VTK, from Slicer's plot nodes."
        )
        centre, side = qt.QWidget(), qt.QDockWidget()
        layout = qt.QVBoxLayout(centre)
        layout.addWidget(caption)
        layout.addWidget(self._views)
        side.setWidget(self._scroll)
        self.window.setCentralWidget(centre)
        self.window.setCorner(qt.Qt.BottomLeftCorner, qt.Qt.LeftDockWidgetArea)
        self.window.addDockWidget(qt.Qt.LeftDockWidgetArea, side)
        self.window.show()
        self._player = qt.QTimer(self.window)  # as in Slicer's Sequences module
        self._player.timeout.connect(lambda: self._logics["Sequences"].UpdateAllProxyNodes())
        self._player.start(20)

    def _load(self):
        spec = importlib.util.spec_from_file_location("TR4DMRI", MODULE)
        self._module = sys.modules["TR4DMRI"] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(self._module)

    def _create_widget(self):
        parent = slicer.qMRMLWidget()
        qt.QVBoxLayout(parent).setContentsMargins(0, 0, 0, 0)
        self._scroll.takeWidget()
        self._scroll.setWidget(parent)
        self.widget = self._module.TR4DMRIWidget(parent)
        self.widget.setup()
