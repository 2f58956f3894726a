"""What the host does with the module. Each scenario begins with an empty scene."""

import dataclasses
import sys

import numpy as np
import slicer

from Testing.host.application import Members
from Testing.host.binding import qt
from Testing.host.widgets import pick
from Testing.scene import samples
from TR4DMRILib.core.volume import Series
from TR4DMRILib.io.write import write_series, write_volume
from TR4DMRILib.methods.track import track
from TR4DMRILib.panel.widgets import choice_of, choose
from TR4DMRILib.phantom.breathing import BreathState
from TR4DMRILib.phantom.torso import Torso
from TR4DMRILib.scene.sequences import add_browser
from TR4DMRILib.scene.targets.drafts import draft_of
from TR4DMRILib.scene.targets.segments import segment_mask


def press(host, button):
    host.idle()
    assert button.isVisible(), button.property("objectName")
    assert button.isEnabled(), button.property("objectName")
    button.click()
    settle(host)


def settle(host):
    host.idle()
    while host.panel.activity.is_busy:
        host.idle(0.02)
    host.idle()


def click(host, markup, point_lps):
    """What a click in a view does while Slicer waits to place a point."""
    mouse = host.scene.GetNodeByID("vtkMRMLInteractionNodeSingleton")
    assert mouse.GetCurrentInteractionMode() == mouse.Place
    assert host.scene.GetNodeByID("vtkMRMLSelectionNodeSingleton").GetActivePlaceNodeID() == markup.GetID()
    markup.AddControlPointWorld(*(point_lps * samples.TO_RAS))
    mouse.SwitchToViewTransformMode()
    host.idle()


def load_study(host, cine_gain=0.4):
    study, ui = host.documents / f"study {cine_gain}", host.panel.ui
    frames = [samples.ball(samples.CINE_GRID, shift, cine_gain).array for shift in samples.SHIFTS_LPS]
    write_series(study / "cine.nii.gz", Series.from_arrays(frames, samples.CINE_GRID, samples.TIMES_S))
    for name in ("exhale", "inhale", "t2"):
        write_volume(study / f"{name}.nii.gz", samples.ball(samples.GRID))
    ui.inputsSection.collapsed = False
    ui.folderPath.setCurrentPath(f'"{study}"')
    press(host, ui.loadFolderButton)
    table = ui.seriesTable
    uses = {table.item(row, 1).text().split(".")[0]: table.cellWidget(row, 0) for row in range(4)}
    assert {name: choice_of(use) for name, use in uses.items()} == {
        "cine": "fb",
        "exhale": "",
        "inhale": "",
        "t2": "t2",
    }
    choose(uses["exhale"], "bh")
    host.on_message("A study's series")
    press(host, ui.loadSeriesButton)
    assert host.panel.activity.failure == ""
    return study


def self_test(host):
    """The module's own: all five steps and a cancel, with real workers."""
    slicer.selfTests["TR4DMRI"]()
    assert host.toolbar
    assert "optional" in host.asked[0]
    assert "numba" in host.offers[0][0][0]
    assert f"numpy=={np.__version__}" in host.offers[0][1]


def inputs(host):
    """Loading a study, choosing nodes, settings, and what is refused."""
    ui, parameters = host.panel.ui, host.widget.logic.parameters
    assert not ui.runButton.isEnabled()
    assert ui.advancedSection.collapsed
    study = load_study(host)
    assert "GB of memory" in ui.memoryLabel.property("text")

    ui.filePath.setCurrentPath(str(study / "inhale.nii.gz"))
    press(host, ui.loadFileButton)
    inhale, t2 = host.scene.GetFirstNodeByName("inhale"), host.scene.GetFirstNodeByName("t2")
    assert parameters.inputs("reconstruct")["bh"].GetName() == "exhale"
    pick(ui.reconstruct_t2_1, inhale)
    host.idle()
    assert parameters.inputs("reconstruct")["t2"] == [t2, inhale]
    host.scene.RemoveNode(t2)
    host.idle()
    assert [ui.reconstruct_t2_0.currentNode(), ui.reconstruct_t2_1.currentNode()] == [inhale, None]
    pick(ui.reconstruct_t2_0, None)
    for folder, joins in (("bins", True), ("bins", True), ("another study", False)):
        write_volume(path := host.documents / folder / "t2 bin.nii.gz", samples.ball(samples.GRID))
        bins = len(parameters.inputs("reconstruct")["t2"])
        ui.filePath.setCurrentPath(str(path))
        press(host, ui.loadFileButton)
        assert len(parameters.inputs("reconstruct")["t2"]) == bins + joins
    parameters.set_inputs("reconstruct", {"t2": []})

    ui.advancedSection.collapsed = False
    choose(ui.reconstruct_engine, "demons")
    ui.reconstruct_frame_interval.setText("0,5")
    ui.reconstruct_sliding.click()
    ui.reconstruct_last_frame.setText("two")
    host.idle()
    stored = [parameters.get(f"reconstruct.{name}") for name in ("engine", "frame_interval", "sliding")]
    assert stored == ["demons", 0.5, False]
    assert ui.reconstruct_frame_interval.property("text") == "0,5"
    press(host, ui.runButton)
    assert "not a whole number" in host.panel.activity.failure
    host.on_message("A refused setting")
    press(host, ui.defaultsButton)
    assert (choice_of(ui.reconstruct_engine), ui.reconstruct_last_frame.property("text")) == ("fast", "")
    ui.advancedSection.collapsed = True

    ui.filePath.setCurrentPath(str(study / "missing.nii"))
    press(host, ui.loadFileButton)
    assert "no such file" in host.panel.activity.failure

    ui.resultsPath.setCurrentPath(str(host.documents / "kept"))
    host.scene.Clear()
    host.idle()
    assert ui.resultsPath.currentPath == str(host.documents / "kept")
    assert not ui.messageLabel.isVisible()

    reader = sys.modules["TR4DMRI"].TR4DMRIFileReader(Members(loadedNodes=[]))
    assert reader.canLoadFileConfidence(str(study / "t2.nii.gz")) == 0
    assert reader.canLoadFileConfidence(str(study / "cine.nii.gz")) > 0.6
    assert reader.load({"fileName": str(study / "cine.nii.gz")})
    assert host.scene.GetNodeByID(reader.parent.loadedNodes[0]).GetNumberOfDataNodes() == len(samples.TIMES_S)
    assert host.toolbar[-1].GetMasterSequenceNode().GetID() == reader.parent.loadedNodes[0]


def failures(host):
    """A refusal by the worker, declined packages, and a scene that closes or a module that reloads in mid-run."""
    ui = host.panel.ui
    load_study(host, cine_gain=0)
    before = samples.node_ids(host.scene)
    host.agrees = False
    press(host, ui.runButton)
    assert host.panel.activity.failure.startswith("cine frames: "), host.panel.activity.failure
    assert samples.node_ids(host.scene) == before
    host.on_message("A refusal by the worker")

    for interrupt in (host.scene.Clear, host.widget.onReload):
        load_study(host)
        activity = host.panel.activity
        ui.runButton.click()
        host.idle(0.1)
        assert activity.is_busy
        interrupt()
        settle(host)
        assert not activity.is_busy
        assert host.widget.logic.results == []
    assert sum("numba" in question for question in host.asked) == 1
    assert host.panel.ui.runButton.isEnabled()
    assert not list(host.widget.logic.results_folder.glob("*"))
    assert type(host.widget.logic) is sys.modules["TR4DMRI"].TR4DMRILogic
    host.agrees = True


def review(host):
    """An earlier result: what the views draw, flagged frames, the threshold, Segment Editor and the report."""
    ui, logic = host.panel.ui, host.widget.logic
    folder = samples.write_result(host.documents / "result", cine_shift=(0, 0, 12)).folder
    (folder / "report.html").touch()
    ui.openPath.setCurrentPath(str(folder))
    host.idle()
    ui.stepsArea.ensureWidgetVisible(ui.openButton)
    press(host, ui.openButton)
    assert not ui.summaryLabel.visibleRegion().isEmpty()
    nodes, sagittal = logic.current, host.slices[2]
    bounds = np.zeros(6)
    nodes.reference.GetRASBounds(bounds)
    for button in (None, ui.plotsButton):
        if button:
            press(host, button)
        assert (np.ptp(bounds.reshape(3, 2), axis=1)[1:] / sagittal.node.GetFieldOfView()[:2]).max().round(2) == 1
    titles = [plot.chart_node.GetTitle() for plot in host.plots]
    assert titles == ["Voxel intensity correlation (VIC)", "T2 slice repair", "Mismatch by frame"]
    for selector, node in ((ui.reconstruct_fb_0, nodes.motion), (ui.resultSelector, add_browser(host.scene, "", None))):
        selector.setCurrentNodeID(node.GetID())
        assert selector.currentNode() is None

    def drawn_ball():
        """Where the sagittal view draws the ball, in RAS."""
        rows, columns = np.nonzero(sagittal.pixels()[::-1].min(axis=2) > 128)
        return np.array(sagittal.node.GetXYToRAS().MultiplyPoint((columns.mean(), rows.mean(), 0, 1))[:3])

    for frame in (0, 2):
        ui.frameSlider.setValue(frame)
        truth = (samples.BALL_LPS + samples.SHIFTS_LPS[frame]) * samples.TO_RAS
        np.testing.assert_allclose(drawn_ball()[1:], truth[1:], atol=1)
    pictures = set()
    for index in range(ui.overlayChoice.property("count")):
        ui.overlayChoice.setCurrentIndex(index)
        pictures.add(sagittal.pixels().tobytes())
    assert len(pictures) == 5
    choose(ui.overlayChoice, "difference")
    assert sagittal.pixels()[:, -25:].max() > 200, "the legend is missing"
    ui.chartChoice.setCurrentIndex(2)
    assert host.plots[1].chart_node.GetTitle() == "Signal <1>"

    ui.frameSlider.setValue(0)
    assert ui.flaggedTable.item(0, 2).text() == "A <b>cough</b>."
    host.click_cell(ui.flaggedTable, 0)
    assert nodes.frame == samples.FLAGGED
    middle = sagittal.node.GetXYToRAS().MultiplyPoint((*np.divide(sagittal.node.GetDimensions()[:2], 2), 0, 1))
    np.testing.assert_allclose(middle[:3], samples.WORST_LPS * samples.TO_RAS, atol=0.5)
    assert (np.ptp(sagittal.pixels().astype(int), axis=2) > 150).any(), "the spot is not marked"
    host.on_message("A flagged frame")

    choose(ui.overlayChoice, "none")
    press(host, ui.seedButton)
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
    for button, mask, image, label in (
        (ui.editButton, nodes.draft, nodes.proxy("t1"), "T1"),
        (ui.cavityButton, nodes.part("cavity"), nodes.reference, "Reference (still)"),
    ):
        press(host, button)
        state = ui.segmentEditor.mrmlSegmentEditorNode()
        assert ui.segmentEditor.isVisible()
        assert (state.GetSegmentationNode(), state.GetSourceVolumeNode()) == (mask, image)
        assert (layers.GetBackgroundVolumeID(), layers.GetForegroundVolumeID()) == (image.GetID(), None)
        assert ui.seriesChoice.property("currentText") == label
    ui.frameSlider.setValue(1)
    host.idle()
    assert layers.GetBackgroundVolumeID() == nodes.proxy("t1").GetID()
    assert not ui.segmentEditor.isVisible()
    assert ui.reconstruct_cavity_0.currentNode() is nodes.part("cavity")
    press(host, ui.reportButton)
    assert qt.QFileInfo(host.opened[-1]).fileName() == "report.html"

    host.scene.RemoveNode(nodes.browser)
    host.idle()
    assert not ui.trackButton.isEnabled()


def drawing(host):
    """Nothing that was drawn goes without a question, and a failure shows whichever steps are closed."""
    ui, logic = host.panel.ui, host.widget.logic
    folder = samples.write_result(host.documents / "drawn on").folder
    for name in ("GTV", "Node"):
        track(folder, seed=samples.BALL_LPS, name=name)
    ui.openPath.setCurrentPath(str(folder))
    press(host, ui.openButton)
    nodes = logic.current
    press(host, ui.plotsButton)
    for name in ("Node", "GTV"):
        choose(ui.targetChoice, name)
        choose(ui.seriesChoice, "t2" if name == "Node" else "t1")
        logic.review(nodes, plots=True)
        host.idle()
        assert (choice_of(ui.targetChoice), host.plots[2].chart_node.GetTitle()) == (name, f"{name} motion")

    press(host, ui.seedButton)
    assert ui.nameEdit.property("text") == "GTV2"
    click(host, nodes.seed, samples.BALL_LPS)
    press(host, ui.growButton)
    whole = draft_of(nodes).volume_ml
    press(host, ui.excludeButton)
    assert "not tumour" in ui.draftLabel.property("text")
    click(host, nodes.clicks, np.add(samples.BALL_LPS, (0, 0, 8)))
    host.idle()
    assert draft_of(nodes).volume_ml < whole
    press(host, ui.undoButton)
    assert draft_of(nodes).volume_ml == whole

    painted = samples.paint(nodes.draft, "draft", radius_mm=7)
    host.idle()
    assert f"by hand: {painted.sum() * samples.GRID.voxel_ml:.1f} ml" in ui.draftLabel.property("text")
    assert not ui.thresholdSlider.isEnabled(), "a slider repeats a click that ends in a dialog"
    ui.nameEdit.setText("gtv")
    host.agrees = False
    buttons = (ui.growButton, ui.seedButton, ui.includeButton, ui.correctTargetButton, ui.trackButton)
    for action in (lambda: ui.thresholdSlider.setValue(20), *(button.click for button in buttons)):
        asked = len(host.asked)
        action()
        host.idle()
        assert (len(host.asked), host.panel.activity.is_busy) == (asked + 1, False)
        np.testing.assert_array_equal(segment_mask(nodes.draft, samples.GRID).array, painted)
    host.agrees = True

    samples.paint(logic.targets(nodes)["GTV"].contour, "gtv", radius_mm=7)
    ui.frameSlider.setValue(2)
    ui.exportPath.setCurrentPath(str(host.documents / "refused"))
    press(host, ui.exportButton)
    assert "on frame 0" in ui.editedLabel.property("text")
    for step in (ui.inputsSection, ui.runSection, ui.reviewSection, ui.gtvSection, ui.exportSection):
        step.collapsed = True
    host.idle()
    assert ui.messageLabel.isVisible()
    assert "not exported" in ui.messageLabel.property("text")
    ui.reviewSection.collapsed = ui.gtvSection.collapsed = ui.exportSection.collapsed = False
    press(host, ui.revertButton)
    assert not ui.editedLabel.isVisible()

    assert ui.verdictLabel.property("text").startswith("Review this target. The frames do not hold a whole breath")
    assert ui.targetLabel.property("text").startswith("The cine shows this target.")
    press(host, ui.uncertaintyCheck)
    assert nodes.includes_uncertainty
    ui.marginSpin.setValue(4)
    host.idle()
    assert nodes.margin == (4, 4)
    assert "PTV" in ui.statisticsLabel.property("text")
    name = choice_of(ui.targetChoice)
    plain_ml = logic.targets(nodes)[name].ptv_ml
    choose(ui.ptvFromChoice, "itv-uncertainty")
    host.idle()
    assert (nodes.ptv_from, logic.targets(nodes)[name].ptv_ml > plain_ml) == ("itv-uncertainty", True)
    logic.parameters.set("track.leave_out", "2")
    press(host, ui.measureAgainButton)
    assert "Frames left out" in ui.statisticsLabel.property("text")

    choose(ui.overlayChoice, "difference")
    assert host.scene.WriteToMRB(str(host.documents / "before the module.mrb"))
    host.widget.cleanup()
    host.scene.Clear()
    assert host.scene.ReadFromMRB(str(host.documents / "before the module.mrb"))
    camera, unclipped = host.scene.AddNewNodeByClass("vtkMRMLCameraNode"), []
    camera.AddObserver(camera.ResetCameraClippingEvent, lambda *cause: unclipped.append(cause))
    host.reload()
    assert host.widget.logic.current.part("overlay") is not None
    assert host.toolbar[-1] is host.widget.logic.current.browser
    assert unclipped, "the 3D view would be blank"


def methods(host):
    """Every method in the table gets its inputs and settings, and keeps them apart from the others'."""
    from TR4DMRILib.methods.table import TEACHING  # after the host has completed ``slicer``

    ui, parameters = host.panel.ui, host.widget.logic.parameters
    ui.inputsSection.collapsed = ui.runSection.collapsed = ui.advancedSection.collapsed = False
    for name, method in reversed(TEACHING.items()):
        choose(ui.methodChoice, name)
        host.idle()
        assert parameters.method == name
        assert not ui.runButton.isEnabled()
        for other in dataclasses.fields(method.settings):
            assert getattr(ui, f"{name}_{other.name}").isVisible()
        host.on_message(f"Method: {name}")
    ui.advancedSection.collapsed = True

    choose(ui.methodChoice, "radial")
    (host.documents / "raw.h5").write_bytes(b"not HDF5")
    ui.radial_raw.setCurrentPath(str(host.documents / "raw.h5"))
    host.agrees = False
    host.idle()
    press(host, ui.runButton)
    host.agrees = True
    assert "packages are missing" in host.panel.activity.failure
    assert "finufft" in host.offers[-1][0][0]
    ui.radial_raw.setCurrentPath("")
    host.panel.refresh()
    assert (parameters.inputs("radial")["raw"], ui.radial_raw.currentPath) == (None, "")


def other_samples(host):
    """The sample study of each further method, through the same review, GTV and export. This takes minutes."""
    ui, logic = host.panel.ui, host.widget.logic
    for name in ("slices", "radial", "rcaspr"):
        choose(ui.methodChoice, name)
        ui.inputsSection.collapsed = False
        host.idle()
        if name == "slices":
            ui.slices_voxel_mm.setText("4")
        for button in (ui.sampleButton, ui.runButton):
            press(host, button)
            assert host.panel.activity.failure == ""
        nodes = logic.current
        assert (nodes.record["method"], nodes.shown) == (name, "phases")
        choose(ui.overlayChoice, "checkerboard")
        centres = Torso(0).tumour_centres(BreathState.held(0)) * samples.TO_RAS
        logic.set_seed(nodes, centres[1], frame=0)
        host.idle()
        ui.exportPath.setCurrentPath(str(host.documents / name))
        for button in (ui.growButton, ui.trackButton, ui.exportButton):
            press(host, button)
            assert host.panel.activity.failure == ""
        assert np.ptp(logic.targets(nodes)["GTV"].path_ras[:, 2]) > 5
        host.on_message(f"Result of {name}")


def compact(host):
    """A compact result plays on demand, gives sequences of a range, and says when its folder is gone."""
    ui, sagittal = host.panel.ui, host.slices[2]
    folder = samples.write_result(host.documents / "compact", compact=True).folder
    ui.openPath.setCurrentPath(str(folder))
    press(host, ui.openButton)
    assert host.widget.logic.current.is_on_demand
    for frame in (2, 0):
        ui.frameSlider.setValue(frame)
        rows, columns = np.nonzero(sagittal.pixels()[::-1].min(axis=2) > 128)
        drawn = sagittal.node.GetXYToRAS().MultiplyPoint((columns.mean(), rows.mean(), 0, 1))
        truth = (samples.BALL_LPS + samples.SHIFTS_LPS[frame]) * samples.TO_RAS
        np.testing.assert_allclose(drawn[1:3], truth[1:], atol=1)
    ui.firstFrameSpin.setValue(1)
    press(host, ui.sequencesButton)
    assert host.scene.GetFirstNodeByName("T1 1 to 3 frames").GetNumberOfDataNodes() == 3
    host.on_message("A compact result")
    folder.rename(folder.with_name("moved"))
    ui.frameSlider.setValue(1)
    assert "no longer there" in ui.frameLabel.property("text")
    assert not (sagittal.pixels().min(axis=2) > 128).any()


def sample_data(host):
    """The entry in Sample Data starts the panel's own loading."""
    host.select_module("SegmentEditor")
    (load,) = host.samples.values()
    load(None)
    host.idle()
    assert host.panel.activity.is_busy
    press(host, host.panel.ui.cancelButton)
    assert host.panel.ui.messageLabel.property("text") == "Cancelled."


_ALL = (self_test, inputs, review, compact, drawing, methods, sample_data, failures, other_samples)
SCENARIOS = {each.__name__: each for each in _ALL}
