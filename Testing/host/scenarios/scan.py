"""Loading, choosing and running."""

import dataclasses
import functools
import sys
from unittest import mock

import numpy as np
from packaging.markers import Marker

from Testing.host.actions import load_study, open_result, press, settle, text_of
from Testing.host.application import Members
from Testing.host.widgets import pick
from Testing.scene import samples
from TR4DMRILib.io.write import write_volume
from TR4DMRILib.panel.carried_form import carry_keywords
from TR4DMRILib.panel.setting_words import label_for
from TR4DMRILib.panel.widgets import choice_of, choose
from TR4DMRILib.phantom.breathing import BreathState
from TR4DMRILib.phantom.torso import Torso


def inputs(host):
    """Loading a study, choosing nodes, settings, and what is refused."""
    ui, parameters = host.panel.ui, host.widget.logic.parameters
    assert not ui.runButton.isEnabled()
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

    press(host, ui.moreInputsButton)
    pick(ui.carried_0, inhale)
    host.idle()
    ui.carried_registration_0.setCurrentPath("identity")
    assert carry_keywords(parameters) == {"carry": {"inhale": inhale}, "carry_registration": {"inhale": "identity"}}
    host.on_message("More images")
    press(host, ui.backButton)
    assert ui.moreInputsButton.property("text") == "More images (1)"

    press(host, ui.advancedButton)
    assert not ui.reconstruct_demons_alpha.isVisible()
    assert not ui.reconstruct_t2_repair.isVisible()
    press(host, ui.reconstruct_sliding)
    choose(ui.reconstruct_engine, "demons")
    ui.reconstruct_frame_interval.setText("0,5")
    ui.reconstruct_last_frame.setText("two")
    host.idle()
    stored = [parameters.get(f"reconstruct.{name}") for name in ("engine", "frame_interval", "sliding")]
    assert stored == ["demons", 0.5, False]
    assert ui.reconstruct_frame_interval.property("text") == "0,5"
    assert (ui.reconstruct_demons_alpha.isVisible(), ui.reconstruct_sliding.isVisible()) == (True, False)
    host.on_message("Settings of the demons")
    press(host, ui.backButton)
    press(host, ui.runButton)
    assert host.panel.activity.failure.startswith("Last frame to use: 'two' is not a whole number")
    host.on_message("A refused setting")
    press(host, ui.advancedButton)
    press(host, ui.defaultsButton)
    assert (choice_of(ui.reconstruct_engine), ui.reconstruct_last_frame.property("text")) == ("fast", "")
    press(host, ui.backButton)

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


def methods(host):
    """Every method in the table gets its inputs and settings, and keeps them apart from the others'."""
    from TR4DMRILib.methods.table import TEACHING  # after the host has completed ``slicer``

    ui, parameters = host.panel.ui, host.widget.logic.parameters
    for name, method in reversed(TEACHING.items()):
        choose(ui.methodChoice, name)
        host.idle()
        assert parameters.method == name
        assert not ui.runButton.isEnabled()
        press(host, ui.advancedButton)
        for field in dataclasses.fields(method.settings):
            assert getattr(ui, f"{name}_{field.name}").isVisible() or field.metadata["applies"]
            assert label_for(field.name, name), f"{field.name} has no label"
        host.on_message(f"Method: {name}")
        press(host, ui.backButton)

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
        host.panel.open_step("Scan")
        choose(ui.methodChoice, name)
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
        for step, button in (("Target", ui.growButton), ("Target", ui.trackButton), ("Export", ui.exportButton)):
            host.panel.open_step(step)
            press(host, button)
            assert host.panel.activity.failure == ""
        assert np.ptp(logic.targets(nodes)["GTV"].path_ras[:, 2]) > 5
        host.on_message(f"Result of {name}")


def sample_data(host):
    """The entry in Sample Data starts the panel's own loading."""
    host.select_module("SegmentEditor")
    (load,) = host.samples.values()
    load(None)
    host.idle()
    assert host.panel.activity.is_busy
    press(host, host.panel.ui.cancelButton)
    assert host.panel.ui.messageLabel.property("text") == "Cancelled."


def second_patient(host):
    """A second patient's files never mix with the first one's, and the header says whose the images are."""
    ui, logic = host.panel.ui, host.widget.logic
    load_study(host)
    assert text_of(ui.caseLabel).startswith("study 0.4")
    first = open_result(
        host,
        samples.write_result(
            host.documents / "first", dicom={"PatientName": "Abel^Ann", "PatientID": "1", "StudyDate": "20260304"}
        ).folder,
    )
    assert text_of(ui.caseLabel).split(" \N{MIDDLE DOT} ") == ["Abel Ann", "ID 1", "2026-03-04"]
    host.panel.open_step("Scan")
    assert "These inputs are of: study 0.4" in text_of(ui.memoryLabel)
    ui.nameEdit.setText("Ann's node")
    for key, value in (("plan.contours", "Ann.dcm"), ("export.patient_id", "1"), ("reconstruct.last_frame", 2)):
        logic.parameters.set(key, value)

    write_volume(path := host.documents / "second" / "bh.nii.gz", samples.ball(samples.GRID))
    ui.filePath.setCurrentPath(str(path))
    press(host, ui.loadFileButton)
    chosen = logic.parameters.inputs("reconstruct")
    assert (chosen["bh"].GetName(), chosen["fb"], chosen["t2"]) == ("bh", None, [])
    assert [logic.parameters.get(key) for key in ("plan.contours", "export.patient_id", "reconstruct.last_frame")] == [
        None
    ] * 3
    assert host.slices[0].logic.GetSliceCompositeNode().GetBackgroundVolumeID() == chosen["bh"].GetID()
    assert (logic.current, ui.playbackBar.isVisible(), ui.tabs.isTabEnabled(1)) == (None, False, False)
    assert text_of(ui.caseLabel).startswith("second")
    assert "another case" in text_of(ui.messageLabel)
    host.on_message("A second patient")

    open_result(host, samples.write_result(host.documents / "third", cyclic=True).folder)
    assert ui.nameEdit.property("text") == ""
    pick(ui.resultSelector, first.browser)
    host.idle()
    assert (ui.nameEdit.property("text"), text_of(ui.caseLabel)[:8]) == ("Ann's node", "Abel Ann")
    assert not ui.otherCaseLabel.isVisible()
    host.slices[0].logic.GetSliceCompositeNode().SetBackgroundVolumeID(chosen["bh"].GetID())  # as Add Data does
    host.idle()
    assert text_of(ui.otherCaseLabel).startswith("The views show an image from elsewhere: second")


def speed_offer(host):
    """Slicer's Mac download has no numba, so it is not offered there."""
    desktop = sys.modules["TR4DMRILib.scene.desktop"]
    on_a_mac = functools.partialmethod(Marker.evaluate, {"sys_platform": "darwin", "platform_machine": "x86_64"})
    with mock.patch.object(desktop, "_offered", set()), mock.patch.object(Marker, "evaluate", on_a_mac):
        desktop.offer_speed()
    assert "threadpoolctl" in host.asked[-1]
    assert "numba" not in host.asked[-1]
