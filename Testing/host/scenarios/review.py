"""Looking at a result."""

import numpy as np
import slicer

from Testing.host.actions import drag_on_trace, open_result, press, text_of
from Testing.host.binding import qt
from Testing.released.folders import RELEASE
from Testing.scene import samples
from TR4DMRILib.panel.widgets import choice_of, choose
from TR4DMRILib.scene.sequences import add_browser


def self_test(host):
    """The module's own: from the sample to an export, and a cancel, with real workers."""
    slicer.selfTests["TR4DMRI"]()
    assert host.toolbar
    assert "optional" in host.asked[0]
    assert "numba" in host.offers[0][0][0]
    assert f"numpy=={np.__version__}" in host.offers[0][1]


def review(host):
    """An earlier result: what the views draw, flagged frames, the threshold, Segment Editor and the report."""
    ui, logic = host.panel.ui, host.widget.logic
    folder = samples.write_result(host.documents / "result", cine_shift=(0, 0, 12)).folder
    (folder / "report.html").touch()
    open_result(host, folder)
    assert (text_of(ui.summaryLabel), text_of(ui.findingLabel)) == ("Fail: 1 of 4 frames failed", "A <b>cough</b>.")
    press(host, ui.resultDetailsButton)
    assert "A &lt;b&gt;cough" in text_of(ui.detailsLabel)
    press(host, ui.backButton)
    nodes, sagittal = logic.current, host.slices[2]
    bounds = np.zeros(6)
    nodes.reference.GetRASBounds(bounds)
    for layout in ("slices", "plots"):
        choose(ui.layoutChoice, layout)
        host.idle()
        assert (np.ptp(bounds.reshape(3, 2), axis=1)[1:] / sagittal.node.GetFieldOfView()[:2]).max().round(2) == 1
    titles = [plot.chart_node.GetTitle() for plot in host.plots]
    assert titles == ["Voxel intensity correlation (VIC)", "T2 slice repair", "Mismatch by frame"]
    for selector, node in (
        (ui.reconstruct_fb_0, nodes.motion),
        (ui.resultSelector, add_browser(host.scene, "x", None)),
    ):
        selector.setCurrentNodeID(node.GetID())
        assert selector.currentNode() is None

    def drawn_ball():
        """Where the sagittal view draws the ball, in RAS."""
        rows, columns = np.nonzero(sagittal.pixels()[::-1].min(axis=2) > 128)
        return np.array(sagittal.node.GetXYToRAS().MultiplyPoint((columns.mean(), rows.mean(), 0, 1))[:3])

    for frame in (0, 2):
        drag_on_trace(host, frame)
        truth = (samples.BALL_LPS + samples.SHIFTS_LPS[frame]) * samples.TO_RAS
        np.testing.assert_allclose(drawn_ball()[1:], truth[1:], atol=1)
    pictures = set()
    for index in range(ui.overlayChoice.property("count")):
        ui.overlayChoice.setCurrentIndex(index)
        pictures.add(sagittal.pixels().tobytes())
    assert len(pictures) == 6
    choose(ui.overlayChoice, "difference")
    assert sagittal.pixels()[:, -25:].max() > 200, "the legend is missing"
    ui.chartChoice.setCurrentIndex(3)
    assert host.plots[1].chart_node.GetTitle() == "Signal <1>"

    drag_on_trace(host, 1, 0)
    assert text_of(ui.frameLabel) == "Frame 0 at 0.0 s: Pass."
    press(host, ui.flaggedButton)
    assert (nodes.frame, text_of(ui.frameLabel)) == (samples.FLAGGED, "Frame 2 at 0.5 s: Fail. A <b>cough</b>.")
    trace = host.panel.playback.trace
    picture = trace.grab().toImage()
    passed, failed = (picture.pixelColor(round(trace.frame_pixels()[n]) + 10, 0) for n in (1, samples.FLAGGED))
    assert failed.red() - failed.green() > 20 > passed.red() - passed.green()
    middle = sagittal.node.GetXYToRAS().MultiplyPoint((*np.divide(sagittal.node.GetDimensions()[:2], 2), 0, 1))
    np.testing.assert_allclose(middle[:3], samples.WORST_LPS * samples.TO_RAS, atol=0.5)
    assert (np.ptp(sagittal.pixels().astype(int), axis=2) > 150).any(), "the spot is not marked"
    host.on_message("A flagged frame")

    choose(ui.overlayChoice, "none")
    press(host, ui.firstSeedButton)
    assert host.scene.GetNodeByID("vtkMRMLSelectionNodeSingleton").GetActivePlaceNodeID() == nodes.seed.GetID()
    assert not ui.growButton.isEnabled()
    nodes.seed.AddControlPointWorld(*truth)
    host.idle()
    press(host, ui.growButton)
    grown = ui.draftLabel.property("text")
    ui.thresholdSlider.setValue(170)
    host.idle()
    assert ui.draftLabel.property("text") != grown
    assert ui.thresholdSlider.property("value") == 170
    choose(ui.overlayChoice, "checkerboard")
    layers = sagittal.logic.GetSliceCompositeNode()
    for step, button, mask, image, label in (
        ("Target", ui.editButton, nodes.draft, nodes.proxy("t1"), "T1"),
        ("Review", ui.cavityButton, nodes.part("cavity"), nodes.reference, "Reference"),
    ):
        host.panel.open_step(step)
        press(host, button)
        state = ui.segmentEditor.mrmlSegmentEditorNode()
        assert ui.segmentEditor.isVisible()
        assert (state.GetSegmentationNode(), state.GetSourceVolumeNode()) == (mask, image)
        assert (layers.GetBackgroundVolumeID(), layers.GetForegroundVolumeID()) == (image.GetID(), None)
        assert ui.seriesChoice.property("currentText") == label
    ui.frameSpin.setValue(1)
    host.idle()
    assert layers.GetBackgroundVolumeID() == nodes.proxy("t1").GetID()
    assert not ui.segmentEditor.isVisible()
    assert ui.reconstruct_cavity_0.currentNode() is nodes.part("cavity")
    press(host, ui.reportButton)
    assert qt.QFileInfo(host.opened[-1]).fileName() == "report.html"

    choose(ui.layoutChoice, "side by side")
    host.idle()
    views = [host.scene.GetSingletonNode(tag, "vtkMRMLSliceNode") for tag in ("Yellow", "Slice5", "Slice8")]
    assert len({str(view.GetSliceToRAS()).partition("Elements")[2] for view in views}) == 1
    assert (choice_of(ui.layoutChoice), layers.GetLinkedControl()) == ("side by side", 1)
    choose(ui.layoutChoice, "slices")
    assert not layers.GetLinkedControl()

    host.scene.RemoveNode(nodes.browser)
    host.idle()
    assert not ui.trackButton.isEnabled()


def compact(host):
    """A compact result plays on demand, gives sequences of a range, and says when its folder is gone."""
    ui, sagittal = host.panel.ui, host.slices[2]
    folder = samples.write_result(host.documents / "compact", compact=True).folder
    assert open_result(host, folder).is_on_demand
    for frame in (2, 0):
        ui.frameSpin.setValue(frame)
        rows, columns = np.nonzero(sagittal.pixels()[::-1].min(axis=2) > 128)
        drawn = sagittal.node.GetXYToRAS().MultiplyPoint((columns.mean(), rows.mean(), 0, 1))
        truth = (samples.BALL_LPS + samples.SHIFTS_LPS[frame]) * samples.TO_RAS
        np.testing.assert_allclose(drawn[1:3], truth[1:], atol=1)
    ui.firstFrameSpin.setValue(1)
    press(host, ui.sequencesButton)
    assert host.scene.GetFirstNodeByName("T1 1 to 3 frames").GetNumberOfDataNodes() == 3
    host.on_message("A compact result")
    folder.rename(folder.with_name("moved"))
    ui.frameSpin.setValue(1)
    assert "no longer there" in ui.frameLabel.property("text")
    assert not (sagittal.pixels().min(axis=2) > 128).any()


def released_scene(host):
    """A release's scene closes quietly before the panel was ever shown, and resumes in it. Run this one first."""
    for is_shown in (False, True):
        (host.reload if is_shown else host.widget.cleanup)()
        assert host.scene.ReadFromMRB(str(RELEASE / "scene.mrb"), True)
        host.idle()
        if is_shown:
            host.panel.open_step("Target")
            drag_on_trace(host, 2)
            assert (host.widget.logic.current.frame, text_of(host.panel.ui.verdictLabel)) == (
                2,
                "Review the path of GTV",
            )
        host.scene.Clear()
