"""Outlining, correcting and exporting targets."""

import numpy as np

from Testing.host.actions import click, drag_on_trace, open_result, press, text_of
from Testing.host.widgets import pick
from Testing.scene import samples
from TR4DMRILib.analysis.tumour.targets import read_target
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.io.write import write_volume
from TR4DMRILib.methods.track import track
from TR4DMRILib.panel.widgets import choice_of, choose
from TR4DMRILib.scene.targets.drafts import draft_of
from TR4DMRILib.scene.targets.segments import add_segmentation, segment_mask, set_segment


def two_targets(host, name):
    folder = samples.write_result(host.documents / name).folder
    for target in ("GTV", "Node"):
        track(folder, seed=samples.BALL_LPS, name=target)
    nodes = open_result(host, folder)
    host.panel.open_step("Target")
    return nodes


def drawing(host):
    """Nothing that was drawn goes without a question, and every tool acts on the current structure."""
    ui, logic, nodes = host.panel.ui, host.widget.logic, two_targets(host, "drawn on")
    choose(ui.layoutChoice, "plots")
    for name in ("Node", "GTV"):
        choose(ui.targetChoice, name)
        choose(ui.seriesChoice, "t2" if name == "Node" else "t1")
        logic.review(nodes, plots=True)
        host.idle()
        assert (choice_of(ui.targetChoice), host.plots[2].chart_node.GetTitle()) == (name, f"{name} motion")
        assert host.select_module("SegmentEditor") is logic.targets(nodes)[name].contour
        assert not ui.playbackBar.isVisible()
        host.select_module("TR4DMRI")

    choose(ui.targetChoice, "")
    press(host, ui.seedButton)
    assert ui.targetChoice.property("currentText") == "GTV2 (not tracked yet)"
    click(host, nodes.seed, samples.BALL_LPS)
    press(host, ui.growButton)
    whole = draft_of(nodes).volume_ml
    press(host, ui.excludeButton)
    assert "not tumour" in text_of(ui.draftLabel)
    click(host, nodes.clicks, np.add(samples.BALL_LPS, (0, 0, 8)))
    host.idle()
    assert draft_of(nodes).volume_ml < whole
    press(host, ui.undoButton)
    assert draft_of(nodes).volume_ml == whole

    painted = samples.paint(nodes.draft, "draft", radius_mm=7)
    host.idle()
    assert f"by hand: {painted.sum() * samples.GRID.voxel_ml:.1f} ml" in text_of(ui.draftLabel)
    assert not ui.thresholdSlider.isEnabled(), "a slider repeats a click that ends in a dialog"
    ui.nameEdit.setText("gtv")
    host.agrees = False
    buttons = (ui.growButton, ui.seedButton, ui.includeButton, ui.removeButton, ui.trackButton)
    for action in (lambda: ui.thresholdSlider.setValue(20), *(button.click for button in buttons)):
        asked = len(host.asked)
        action()
        host.idle()
        assert (len(host.asked), host.panel.activity.is_busy) == (asked + 1, False)
        np.testing.assert_array_equal(segment_mask(nodes.draft, samples.GRID).array, painted)
    host.agrees = True

    choose(ui.targetChoice, "Node")
    press(host, ui.editButton)
    assert (ui.editButton.property("text"), nodes.draft.GetDisplayVisibility()) == ("Edit Node by hand", 0)
    assert ui.segmentEditor.mrmlSegmentEditorNode().GetSegmentationNode() is logic.targets(nodes)["Node"].contour
    host.panel.open_step("Export")
    ui.exportPath.setCurrentPath(str(host.documents / "refused"))
    press(host, ui.exportButton)
    assert "not exported until it is tracked" in text_of(ui.messageLabel)
    host.panel.open_step("Target")

    assert text_of(ui.verdictLabel).endswith("the path of Node")
    assert text_of(ui.statisticsLabel).count("<tr>") == 4
    press(host, ui.uncertaintyCheck)
    assert nodes.includes_uncertainty
    ui.marginSpin.setValue(4)
    host.idle()
    assert nodes.margin == (4, 4)
    assert "PTV" in text_of(ui.statisticsLabel)
    plain_ml = logic.targets(nodes)["Node"].ptv_ml
    choose(ui.ptvFromChoice, "itv-uncertainty")
    host.idle()
    assert (nodes.ptv_from, logic.targets(nodes)["Node"].ptv_ml > plain_ml) == ("itv-uncertainty", True)
    host.on_message("A tracked target")
    press(host, ui.targetDetailsButton)
    assert "Mid-position (RAS)" in text_of(ui.detailsLabel)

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


def corrections(host):
    """What is painted on two frames is what is exported; and frames are left out on the trace."""
    ui, logic, nodes = host.panel.ui, host.widget.logic, two_targets(host, "corrected")
    logic.remove_target(nodes, "Node")
    press(host, ui.editButton)
    painted = {}
    for frame in (1, 2):
        drag_on_trace(host, frame)
        assert ui.segmentEditor._forgotten == frame, "Undo would bring another frame's contour"
        painted[frame] = samples.paint(logic.targets(nodes)["GTV"].contour, "gtv", 15, samples.SHIFTS_LPS[frame])
    host.idle()
    assert text_of(ui.draftLabel) == "Edited, and not applied yet: frame 1-2."
    host.on_message("A contour is edited")
    host.panel.open_step("Export")
    choose(ui.formatChoice, "result")
    ui.exportPath.setCurrentPath(str(host.documents / "with edits"))
    press(host, ui.exportButton)
    assert "Apply them" in host.asked[-1]
    (copy,) = (host.documents / "with edits").iterdir()
    for frame, mask in painted.items():
        np.testing.assert_array_equal(read_target(copy, "GTV").mask(frame).array, mask)

    drag_on_trace(host, 2, 3, shift=True)
    press(host, ui.leaveOutButton)
    stored = read_target(nodes.folder, "GTV")
    assert (stored.left_out, stored.corrected_frames) == ((2, 3), (1, 2))
    assert (ui.leaveOutButton.property("text"), "left out" in text_of(ui.frameLabel)) == ("Put back", True)
    host.on_message("Frames are left out")


def no_dead_end(host):
    """Where nothing grows, the threshold and the brush are there; and Segment Editor never opens on the cavity."""
    ui, nodes = host.panel.ui, open_result(host, samples.write_result(host.documents / "flat").folder)
    assert host.select_module("SegmentEditor") is nodes.draft
    host.select_module("TR4DMRI")
    press(host, ui.firstSeedButton)
    click(host, nodes.seed, np.add(samples.BALL_LPS, (-26, 0, 0)))
    press(host, ui.growButton)
    assert (bool(host.panel.activity.failure), nodes.draft, ui.thresholdSlider.isEnabled()) == (True, None, True)
    host.on_message("Nothing grows")
    press(host, ui.editButton)
    drag_on_trace(host, 2)
    assert ui.segmentEditor.isVisible()
    samples.paint(nodes.draft, "draft", 9, samples.SHIFTS_LPS[2])
    press(host, ui.trackButton)
    path = host.widget.logic.targets(nodes)["GTV"].path_ras
    np.testing.assert_allclose(path, (samples.BALL_LPS + samples.SHIFTS_LPS) * samples.TO_RAS, atol=1)


def other_sources(host):
    """A target from the planning CT's file, which needs its registration, and one from a segmentation."""
    ui, nodes = host.panel.ui, open_result(host, samples.write_result(host.documents / "sources").folder)
    ball = Volume(samples.ball(samples.GRID).array > 200, samples.GRID)
    write_volume(host.documents / "from the CT.nrrd", ball)
    host.panel.open_step("Target")
    choose(ui.sourceChoice, "plan")
    ui.contourPath.setCurrentPath(str(host.documents / "from the CT.nrrd"))
    press(host, ui.trackButton)
    assert "none is chosen" in text_of(ui.messageLabel)
    ui.track_registration.setCurrentPath("identity")
    press(host, ui.trackButton)

    choose(ui.targetChoice, "")
    choose(ui.sourceChoice, "scene")
    drawn = add_segmentation("Drawn", samples.GRID, nodes.browser)
    set_segment(
        drawn,
        "a",
        "Node",
        Volume(samples.ball(samples.GRID, samples.SHIFTS_LPS[2]).array > 200, samples.GRID),
        (1, 0, 0),
    )
    pick(ui.contourSelector, drawn)
    drag_on_trace(host, 2)
    choose(ui.drawnOnChoice, "frame")
    press(host, ui.trackButton)
    paths = {name: target.path_ras for name, target in host.widget.logic.targets(nodes).items()}
    assert list(paths) == ["GTV", "GTV2"]
    np.testing.assert_allclose(
        list(paths.values()), [(samples.BALL_LPS + samples.SHIFTS_LPS) * samples.TO_RAS] * 2, atol=1
    )
