"""The module's self-test: it clicks through the panel as a user would, with real workers, on a small sample study."""

# Slicer runs self-tests through unittest, whose assertions say what they compared.
# ruff: noqa: PT009

from __future__ import annotations

import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import qt

from TR4DMRILib.panel.panel import Panel
from TR4DMRILib.panel.widgets import choose
from TR4DMRILib.phantom.scans.study import Study
from TR4DMRILib.phantom.settings import PhantomSettings
from TR4DMRILib.scene import desktop
from TR4DMRILib.scene.images import flipped, local_volume
from TR4DMRILib.scene.results.nodes import ResultNodes
from TR4DMRILib.scene.review.overlays import overlays_of
from TR4DMRILib.scene.targets.segments import segment_mask
from TR4DMRILib.scene.translation import _

_SAMPLE: dict[str, Any] = {"size": "small", "frames": 6}
_SEED_FRAME = 3
_TOLERANCE_MM = 4.0  # one voxel
_PATIENCE_S = 900


class SelfTest:
    """``case`` is a ``ScriptedLoadableModuleTest``, for its assertions and its messages. The scene must be empty."""

    def __init__(self, panel: Panel, case: Any) -> None:
        self._panel, self._ui, self._logic, self._case = panel, panel.ui, panel.logic, case
        study = Study(PhantomSettings(**_SAMPLE))
        self._true_path = flipped([study.torso.tumour_centres(state)[1] for state in study.states])

    def run(self) -> None:
        earlier_folder = desktop.remembered("results_folder")
        with tempfile.TemporaryDirectory(prefix="tr4dmri-self-test-") as folder:
            try:
                self._load()
                self._cancel(Path(folder, "résults"))
                nodes = self._reconstruct()
                self._review(nodes)
                self._track(nodes)
                self._export(Path(folder, "exported files"))
                self._save_and_reopen(Path(folder, "scene.mrb"))
            finally:
                self._panel.activity.stop()
                self._panel.inputs.sample_settings = {}
                self._ui.resultsPath.setCurrentPath(earlier_folder)
                self._ui.exportPath.setCurrentPath("")
        self._case.delayDisplay("Test passed")

    def _load(self) -> None:
        self._panel.inputs.sample_settings = _SAMPLE
        self._panel.open_step("Scan")
        self._press(self._ui.sampleButton)
        self._case.assertEqual(len(self._logic.parameters.inputs("reconstruct")["t2"]), 3)
        self._case.delayDisplay("Inputs")

    def _cancel(self, results: Path) -> None:
        self._ui.resultsPath.setCurrentPath(str(results))
        before = self._logic.scene.GetNumberOfNodes()
        self._press(self._ui.runButton, wait=False)
        self._wait_until(lambda: self._ui.progressBar.property("value") > 20 or not self._panel.activity.is_busy)
        self._seen(self._ui.progressBar)
        self._case.delayDisplay("Running", msec=1)
        self._press(self._ui.cancelButton)
        self._case.assertEqual(self._read(self._ui.messageLabel), _("Cancelled."))
        self._case.assertEqual(self._logic.scene.GetNumberOfNodes(), before)
        self._case.assertEqual(list(results.glob("*")), [])

    def _reconstruct(self) -> ResultNodes:
        self._press(self._ui.runButton)
        (nodes,) = self._logic.results
        self._case.assertEqual(nodes.series_names, ["t1", "t2", "cine"])
        self._case.assertEqual(nodes.motion.GetNumberOfDataNodes(), _SAMPLE["frames"])
        self._case.assertIn(str(_SAMPLE["frames"]), self._read(self._ui.summaryLabel))
        self._case.delayDisplay("Review")
        return nodes

    def _review(self, nodes: ResultNodes) -> None:
        self._click_trace(_SEED_FRAME)
        self._case.assertEqual(nodes.frame, _SEED_FRAME)
        for button, end in ((self._ui.inhaleButton, np.argmin), (self._ui.exhaleButton, np.argmax)):
            self._press(button)
            heights = self._true_path[:, 2]
            self._case.assertAlmostEqual(heights[nodes.frame], heights[end(heights)], delta=_TOLERANCE_MM)
        for kind in reversed(overlays_of(nodes)):
            choose(self._seen(self._ui.overlayChoice), kind)
            self._settle()
            self._case.assertEqual(nodes.part("overlay") is None, kind in ("none", "blend"))
            self._case.delayDisplay(f"Overlay: {kind}")
        self._check_playback(nodes)

    def _track(self, nodes: ResultNodes) -> None:
        ui = self._ui
        self._click_trace(_SEED_FRAME)
        self._press(ui.firstSeedButton)
        nodes.seed.AddControlPointWorld(*self._true_path[_SEED_FRAME])
        self._logic.scene.GetNodeByID("vtkMRMLInteractionNodeSingleton").SwitchToViewTransformMode()
        self._click_trace(0)  # the seed stays on its own frame
        self._press(ui.boxCheck)
        self._press(ui.growButton)
        self._case.assertEqual(nodes.frame, _SEED_FRAME)
        self._case.assertIn("ml", self._read(ui.draftLabel))
        self._press(ui.editButton)
        self._seen(ui.segmentEditor)
        self._press(ui.trackButton, wait=False)
        self._seen(ui.cancelButton)
        self._settle()
        self._case.assertFalse(any(mark.GetDisplayVisibility() for mark in (nodes.seed, nodes.box, nodes.draft)))
        target = self._logic.targets(nodes)["GTV"]
        grid = local_volume(nodes.reference).grid
        for frame, truth in enumerate(self._true_path):
            self._click_trace(frame)
            centre = flipped(grid.to_world(np.argwhere(segment_mask(target.contour, grid).array).mean(axis=0)))
            self._case.assertLess(np.linalg.norm(centre - truth), _TOLERANCE_MM)
        self._click_trace(_SEED_FRAME)
        self._case.assertIn("ITV", self._read(ui.statisticsLabel))
        self._case.delayDisplay("GTV")

    def _export(self, folder: Path) -> None:
        self._panel.open_step("Export")
        self._logic.parameters.set("to_database", False)  # the user's own database is no place for a test
        self._ui.exportPath.setCurrentPath(str(folder))
        for kind, pattern in (("result", "targets/GTV.csv"), ("planning", "**/*.dcm")):
            choose(self._seen(self._ui.formatChoice), kind)
            self._press(self._ui.exportButton)
            self._case.assertTrue(list(folder.glob(f"{kind}-*/{pattern}")))
            self._case.assertIn(folder.name, self._read(self._ui.messageLabel))
        self._case.delayDisplay("Export")
        self._panel.open_step("Review")

    def _save_and_reopen(self, path: Path) -> None:
        scene = self._logic.scene
        choose(self._ui.overlayChoice, "checkerboard")
        self._case.assertTrue(scene.WriteToMRB(str(path)))
        scene.Clear()
        self._settle()
        self._case.assertFalse(self._ui.runButton.isEnabled())
        self._case.assertTrue(scene.ReadFromMRB(str(path)))
        self._settle()
        (nodes,) = self._logic.results
        self._case.assertEqual(self._logic.current, nodes)
        self._case.assertTrue(self._ui.runButton.isEnabled())
        self._case.assertIsNotNone(nodes.part("overlay"))
        self._case.assertEqual(list(self._logic.targets(nodes)), ["GTV"])
        self._check_playback(nodes)

    def _check_playback(self, nodes: ResultNodes) -> None:
        first = nodes.frame
        self._press(self._ui.playButton)
        self._wait_until(lambda: nodes.frame != first)
        self._press(self._ui.playButton)
        self._case.assertEqual(self._ui.frameSpin.property("value"), nodes.frame)
        shown, stored = nodes.proxy("t1"), nodes.t1.GetNthDataNode(nodes.frame)
        self._case.assertTrue(np.array_equal(local_volume(shown).array, local_volume(stored).array))

    def _click_trace(self, frame: int) -> None:
        trace = self._seen(self._panel.playback.trace)
        place = qt.QPointF(float(trace.frame_pixels()[frame]), 10)
        for kind in (qt.QEvent.MouseButtonPress, qt.QEvent.MouseButtonRelease):
            event = qt.QMouseEvent(kind, place, place, qt.Qt.LeftButton, qt.Qt.LeftButton, qt.Qt.NoModifier)
            qt.QApplication.sendEvent(trace, event)

    def _seen(self, widget: qt.QWidget) -> Any:
        """The widget, once it is scrolled to and some of it is on the screen."""
        self._settle(wait=False)
        self._ui.tabs.currentWidget().ensureWidgetVisible(widget)
        is_seen = widget.isVisible() and not widget.visibleRegion().isEmpty()
        self._case.assertTrue(is_seen, f"{widget.property('objectName')} cannot be seen")
        return widget

    def _read(self, label: qt.QLabel) -> str:
        needed = self._seen(label).heightForWidth(label.property("width"))
        self._case.assertGreaterEqual(label.property("height"), needed, f"{label.property('objectName')} is cut off")
        return label.property("text")

    def _press(self, button: qt.QAbstractButton, wait: bool = True) -> None:
        self._case.assertTrue(self._seen(button).isEnabled(), button.property("objectName"))
        button.click()
        self._settle(wait)

    def _settle(self, wait: bool = True) -> None:
        self._wait_until(lambda: not (wait and self._panel.activity.is_busy))
        self._panel.refresh()
        qt.QApplication.processEvents()
        self._case.assertEqual(self._panel.activity.failure, "")

    def _wait_until(self, condition: Any) -> None:
        deadline = time.monotonic() + _PATIENCE_S
        qt.QApplication.processEvents()
        while not condition():
            self._case.assertLess(time.monotonic(), deadline)
            time.sleep(0.005)
            qt.QApplication.processEvents()
