"""Whole runs, through real workers."""

import dataclasses
import types
from pathlib import Path

import numpy as np
import pydicom
import pytest
import slicer
import vtk

from Testing.io import scanner_files as scanner
from Testing.scene.bundled import path_without_extras
from Testing.scene.samples import BALL_LPS, GRID, SHIFTS_LPS, TO_RAS, ball, node_ids, ras_centre
from TR4DMRILib.cli.main import build_parser
from TR4DMRILib.core.child import flag
from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.settings import setting_kinds
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.io.write import write_series
from TR4DMRILib.methods.reconstruct.workflow import reconstruct
from TR4DMRILib.methods.table import METHODS
from TR4DMRILib.phantom.scans.linac import LinacStudy
from TR4DMRILib.phantom.settings import PhantomSettings
from TR4DMRILib.scene import Job, TR4DMRILogic
from TR4DMRILib.scene.images import set_volume
from TR4DMRILib.scene.inputs.running import stage_inputs
from TR4DMRILib.scene.inputs.volumes import volume_of
from TR4DMRILib.scene.targets.segments import add_segmentation, segment_mask, set_segment
from TR4DMRILib.scene.worker import Worker

BH_GRID = Grid.centred((30, 30, 30), 3.0, GRID.centre, GRID.axes)
CINE_GRID = Grid.centred((18, 18, 18), 5.0, GRID.centre)
PATIENT = {"SpecificCharacterSet": "ISO_IR 192", "PatientName": "Müller;%^Jörg"}


def body(grid, shift=(0, 0, 0)):
    inside = np.linalg.norm(grid.points() - grid.centre - shift, axis=-1) < 34
    return (ball(grid, shift).array * inside + 1).astype(np.uint16)


@pytest.fixture
def study(tmp_path):
    scanner.save(tmp_path / "study", scanner.classic(body(BH_GRID)[None], BH_GRID, number=1, **PATIENT))
    frames = np.array([body(CINE_GRID, shift) for shift in SHIFTS_LPS])
    scanner.save(tmp_path / "study", scanner.classic(frames, CINE_GRID, number=2, **PATIENT))
    return tmp_path / "study"


@pytest.mark.slow
def test_scanner_files_come_back_in_their_own_study_with_bundled_packages_alone(logic, study, tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", path_without_extras(tmp_path / "blocked"))
    logic.load_study(study)
    assert logic.scene.WriteToMRB(str(tmp_path / "inputs.mrb"))
    logic = TR4DMRILogic(slicer.vtkMRMLScene())
    assert logic.scene.ReadFromMRB(str(tmp_path / "inputs.mrb"))
    inputs = logic.parameters.inputs("reconstruct")
    inner = Volume(np.linalg.norm(BH_GRID.points() - BH_GRID.centre, axis=-1) < 28, BH_GRID)
    inputs["cavity"] = add_segmentation("Mine", BH_GRID, inputs["bh"])
    set_segment(inputs["cavity"], "mine", "Mine", inner, (1, 0, 0))

    nodes = logic.reconstruct(**inputs, first_frame=np.int64(1), interpolation="cubic")
    assert nodes.folder.parent == tmp_path / "résults here"
    assert [frame.time_s for frame in nodes.frames] == [0.5, 1.0, 1.5]
    assert (nodes.record["settings"]["interpolation"], logic.parameters.get("reconstruct.first_frame")) == ("cubic", 1)
    assert any("numba" in warning for warning in nodes.record["warnings"])
    np.testing.assert_array_equal(segment_mask(nodes.part("cavity"), BH_GRID).array, inner.array)
    for frame, shift in enumerate(SHIFTS_LPS[1:]):
        logic.go_to_frame(nodes, frame)
        np.testing.assert_allclose(ras_centre(nodes.proxy("t1")), (BALL_LPS + shift) * TO_RAS, atol=1.5)

    out = logic.export(nodes, format="dicom", out=tmp_path / "for planning", frames="1", mid_position=False)
    written = [pydicom.dcmread(path, stop_before_pixels=True) for path in out.rglob("*.dcm")]
    identities = {(str(each.PatientName), each.StudyInstanceUID, each.FrameOfReferenceUID) for each in written}
    assert identities == {(PATIENT["PatientName"], "2.25.1000", "2.25.2000")}


def test_inputs_of_two_patients_are_refused_and_the_scene_stays_as_it_was(logic, study, tmp_path):
    scanner.save(tmp_path / "other", scanner.classic(body(BH_GRID)[None], BH_GRID, PatientID="P2"))
    bh, cine = logic.load(tmp_path / "other"), logic.load(f"{study}#2")
    before = node_ids(logic.scene)
    with pytest.raises(InputError, match="different patients"):
        logic.reconstruct(bh, cine)
    assert node_ids(logic.scene) == before
    assert not list(logic.results_folder.glob("*"))


def test_a_moved_image_keeps_its_study_but_not_its_frame_of_reference(logic, study):
    bh = logic.load(f"{study}#1")
    assert volume_of(bh).source.dicom["FrameOfReferenceUID"] == "2.25.2000"
    matrix = vtk.vtkMatrix4x4()
    matrix.SetElement(1, 3, 2.0)
    bh.ApplyTransformMatrix(matrix)
    source = volume_of(bh).source
    assert (source.dicom["StudyInstanceUID"], "FrameOfReferenceUID" in source.dicom) == ("2.25.1000", False)
    assert "will not line up" in source.notes[-1]


def test_a_volume_from_slicers_dicom_module_has_its_identity(scene, study, monkeypatch):
    node = scene.AddNewNodeByClass("vtkMRMLScalarVolumeNode")
    set_volume(node, Volume(body(BH_GRID), BH_GRID))
    tree, names = scene.GetSubjectHierarchyNode(), slicer.vtkMRMLSubjectHierarchyConstants
    patient = tree.CreateSubjectItem(tree.GetSceneItemID(), "Patient")
    tree.SetItemAttribute(patient, names.GetDICOMPatientIDAttributeName(), "P1")
    visit = tree.CreateStudyItem(patient, "Study")
    tree.SetItemAttribute(visit, names.GetDICOMStudyInstanceUIDAttributeName(), "2.25.1000")
    tree.SetItemUID(tree.CreateItem(visit, node), names.GetDICOMInstanceUIDName(), "2.25.2.7 2.25.2.8")
    assert volume_of(node).source.dicom == {"PatientID": "P1", "StudyInstanceUID": "2.25.1000"}

    database = types.SimpleNamespace(fileForInstance=lambda uid: str(study / f"IM_{uid.replace('.', '_')}"))
    monkeypatch.setattr(slicer, "dicomDatabase", database, raising=False)
    source = volume_of(node).source
    assert (source.dicom["FrameOfReferenceUID"], source.notes) == ("2.25.2000", ())


def test_real_scanner_files_lie_where_their_reference_does(logic, shared_data):
    folder = shared_data / "scanner-files"
    sequence = logic.load(folder / "ge-classic")
    theirs = logic.load(next(folder.glob("ge-classic*.nii*"), None) or next((folder / "ge-classic").glob("*.nii*")))
    assert sequence.GetNumberOfDataNodes() == theirs.GetNumberOfDataNodes() == 10
    np.testing.assert_allclose(*(ras_centre(each.GetNthDataNode(7)) for each in (sequence, theirs)), atol=0.01)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"fb": None}, "fb: it is missing"),
        ({"engin": "fast"}, "no such input or setting"),
        ({"engine": "quick"}, "not offered"),
        ({"last_frame": 1.5}, "not a whole number"),
        ({"last_frame": 9}, "frames 0 to 9"),
        ({"bh": np.zeros((3, 3, 3))}, "Give a node or a path"),
        ({"out": __file__}, "it is a file"),
    ],
)
def test_wrong_arguments_are_refused_before_any_work(logic, nodes, arguments, words):
    with pytest.raises(InputError, match=words):
        logic.reconstruct(**{"bh": nodes.reference, "fb": nodes.cine} | arguments)


@pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)
def test_every_input_and_setting_of_a_method_reaches_its_command(method, tmp_path):
    def other(field, kind):
        if field.metadata["choices"] or kind is bool:
            return next(each for each in field.metadata["choices"] or (True, False) if each != field.default)
        return next(kind(end) for end in field.metadata["within"] or (-1,) if end != field.default)

    kinds = setting_kinds(method.settings)
    values = {field.name: other(field, kinds[field.name]) for field in dataclasses.fields(method.settings)}
    paths = {each.name: [tmp_path / f"-{each.name} {n}" for n in range(1 + each.many)] for each in method.inputs}
    with Worker() as worker:
        words = Job(lambda progress: stage_inputs(worker, method, paths, method.settings(), progress)).wait()
    flags = [flag(name, value) for name, value in values.items()]
    parsed = vars(build_parser().parse_args([method.name, *words, "--out=x", *flags]))
    assert {name: parsed[name] for name in values} == values
    for each in method.inputs:
        given = parsed.get(each.name) or parsed[each.option]
        assert [Path(path) for path in each.items(given)] == paths[each.name]


def test_the_memory_estimate_is_that_of_the_sequences_once_they_outweigh_the_worker(logic, nodes):
    for frame in range(4, 80):
        item = nodes.cine.SetDataNodeAtValue(slicer.vtkMRMLScalarVolumeNode(), str(frame))
        item.CopyContent(nodes.cine.GetNthDataNode(0), False)
    bh = logic.scene.AddNewNodeByClass("vtkMRMLScalarVolumeNode")
    clinical = Grid.centred((180, 140, 200), 2.0)
    set_volume(bh, Volume(np.zeros(clinical.shape, np.uint8), clinical))
    frame_bytes = 4 * 180 * 140 * 200
    assert logic.memory_needed(bh=bh, fb=nodes.cine) == pytest.approx(80 * frame_bytes, rel=0.03)
    assert logic.memory_needed(bh=bh, fb=nodes.cine, t2=bh, last_frame=59) == pytest.approx(120 * frame_bytes, rel=0.03)


@pytest.mark.slow
def test_a_result_in_the_scene_is_guided_by_a_sequence_of_slices(logic, small_study, tmp_path):
    source = logic.open_result(reconstruct(small_study.bh, small_study.cine, out=tmp_path / "source").folder)
    slices = LinacStudy(PhantomSettings(size="small", frames=6, quick=True)).plane(0)
    write_series(tmp_path / "sagittal.nii", slices)
    guided = logic.guide(source, logic.load(tmp_path / "sagittal.nii"), out=tmp_path / "guided")
    assert guided.is_on_demand
    assert guided.result.times_s == pytest.approx(slices.times_s)
    assert logic.parameters.method == "reconstruct"


@pytest.mark.slow
def test_a_sorted_scan_runs_from_its_path_or_its_sequence_and_a_ct_stays_one(logic, tmp_path):
    grid = Grid.centred((24, 24, 24), 4.0)
    balls = [np.linalg.norm(grid.points() - (0, 0, height), axis=3) for height in (-4, 0, 4, 1)]
    phases = np.array([40 + 300 / (1 + np.exp(ball - 20)) for ball in balls], np.int16)  # no air to tell CT by
    for number, name in enumerate(("0%", "25%", "50%", "75%")):
        scanner.save(
            tmp_path / "scan",
            scanner.classic(phases[[number]], grid, number=9 - number, SeriesDescription=name, Modality="CT"),
        )
    for given in (tmp_path / "scan", logic.load(tmp_path / "scan")):
        result = logic.phases(given, out=tmp_path / type(given).__name__).result
        assert (result.schema.modality, result.record["details"]["reference_phase"]) == ("CT", 2)
        assert result.move(np.array([[0.0, 0, 4]]), "reference", 0)[0] == pytest.approx((0, 0, -4), abs=0.5)


@pytest.mark.slow
def test_a_node_is_carried_through_a_transform_node_and_becomes_a_sequence(logic, tmp_path):
    grid = Grid.centred((24, 24, 24), 4.0)
    balls = [np.linalg.norm(grid.points() - (0, 0, height), axis=3) for height in (-4, 0, 4, 1)]
    phases = np.array([40 + 300 / (1 + np.exp(each - 20)) for each in balls], np.int16)
    scanner.save(tmp_path / "scan", scanner.classic(phases, grid))
    node = logic.scene.AddNewNodeByClass("vtkMRMLScalarVolumeNode")
    set_volume(node, Volume(3 * phases[2], Grid.centred(grid.shape, 4.0, (0, 0, 200))))
    transform, matrix = logic.scene.AddNewNodeByClass("vtkMRMLLinearTransformNode"), vtk.vtkMatrix4x4()
    matrix.SetElement(2, 3, -200)  # it moves the carried image onto the reference
    transform.SetMatrixTransformToParent(matrix)
    given = {"path": tmp_path / "scan", "reference": 2}
    carry = {"carry": {"späte KM": node}, "carry_registration": {"späte KM": transform}, "carry_invert": ["späte KM"]}
    assert logic.memory_needed("phases", **given, **carry) > logic.memory_needed("phases", **given)
    nodes = logic.phases(**given, **carry, out=tmp_path / "result")
    first = volume_of(nodes.sequence("späte KM").GetNthDataNode(0))
    assert np.abs(first.array - 3 * phases[0]).mean() < 0.25 * np.abs(3 * phases[2] - 3 * phases[0]).mean()
