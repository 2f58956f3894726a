"""Further images along the motion, on the phantom, whose labels say where every organ belongs."""

import json
from dataclasses import replace

import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
from pydicom.uid import CTImageStorage

import TR4DMRILib as tr
from Testing.export.moving_blobs import make_result
from Testing.io.registration_files import CT_SPACE, CT_TO_MR, MR_TO_CT, itk_transform, moved, save_registration
from Testing.io.scanner_files import classic, save
from TR4DMRILib.cli.main import main
from TR4DMRILib.core.volume import Source
from TR4DMRILib.imaging.fields import field_at
from TR4DMRILib.imaging.warp import sample
from TR4DMRILib.methods.carry import Carrier
from TR4DMRILib.methods.carry_alignment import Aligner, CarriedAlignment, link_of
from TR4DMRILib.methods.carry_inputs import read_carried
from TR4DMRILib.methods.carry_request import carry_requests
from TR4DMRILib.methods.table import METHODS
from TR4DMRILib.phantom.breathing import BreathState
from TR4DMRILib.phantom.canvas import Label

MR_SPACE = "2.25.2000"
GRID = tr.Grid.centred((20, 20, 20), 4.0)
MR = tr.Volume(np.ones(GRID.shape), GRID, Source(dicom={"PatientID": "P1", "FrameOfReferenceUID": MR_SPACE}))
HU = {Label.AIR: -1000, Label.WALL: -40, Label.BONE: 500, Label.LUNG: -850, Label.LIVER: 110, Label.TUMOUR: 30}
AS_CT = {"Modality": "CT", "SOPClassUID": CTImageStorage, "FrameOfReferenceUID": CT_SPACE}
INHALE = BreathState.held(25)


def ramp(points):
    return np.asarray(points) @ (1.0, 2.0, 3.0)


def ramp_image(grid=GRID, to_mr=None, **dicom):
    points = grid.points() if to_mr is None else moved(to_mr, grid.points())
    return tr.Volume(ramp(points) + 1000, grid, Source("the file", dicom=dicom))


def read(reference=MR, allow=False, **keywords):
    return read_carried(carry_requests(**keywords), reference, None, allow)


def ct_of(study, state=INHALE, to_ct=None):
    """Drawn from the labels at half the MR's voxel size."""
    labels = study.torso.labels(study.grid.with_spacing(study.grid.spacing / 2), state)
    values = np.array([HU.get(label, 20) for label in range(len(Label))], np.float32)[labels.array]
    return tr.Volume(values, labels.grid if to_ct is None else tr.Grid(values.shape, to_ct @ labels.grid.affine))


def dome_height(image, level):
    """Where lines from the liver into the right lung fall below a level, on average."""
    heights = np.arange(-45, 60, 0.1)
    lines = [[(x, y, z) for z in heights] for x in (-80, -60, -45) for y in (-30, -10, 10, 30)]
    return heights[np.argmax(sample(image, lines) < level, axis=1)].mean()


def save_ct(folder, ct, kept=None, **more):
    stored = np.round(ct.array + 1024).astype(np.int16)[None]
    images = classic(stored, ct.grid, number=7, RescaleIntercept=-1024, RescaleSlope=1, **AS_CT | more)
    save(folder, [image for (_, level), image in images.items() if kept is None or level in kept])
    return folder


@pytest.fixture(scope="module")
def aligner(small_study):
    return Aligner(small_study.bh, small_study.torso.cavity(small_study.grid, small_study.bh_state))


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"carry": ["a.nrrd"]}, "dictionary"),
        ({"carry": {"../up": "a"}}, "cannot have this name"),
        ({"carry": {"T2": "a"}}, "already uses"),
        ({"carry": {"fat": "a", "Fat": "b"}}, "already uses"),
        ({"carry": {"fat": ""}}, "nothing is given"),
        ({"carry": {"ct": "a"}, "carry_registration": {"CT": "identity"}}, "no carried image is called 'CT'"),
        ({"carry": {"ct": "a"}, "carry_invert": "ct"}, "has no registration"),
        ({"carry": {"a": "a", "b": "b"}, "carry_with": {"a": "b", "b": "a"}}, "cannot go with"),
        ({"carry": {"a": "a", "b": "b"}, "carry_with": {"a": "b"}, "carry_registration": {"a": "r"}}, "takes its"),
    ],
)
def test_a_request_that_makes_no_sense_is_refused(keywords, words):
    with pytest.raises(tr.InputError, match=words):
        carry_requests(**keywords)


@pytest.mark.parametrize(
    ("image", "words"),
    [
        (tr.Volume(np.where(ramp(GRID.points()) > 0, 30.0, -1000), GRID), "is a CT.*--carry-registration x=PATH"),
        (ramp_image(FrameOfReferenceUID=CT_SPACE), "another frame of reference.*x=identity"),
        (ramp_image(PatientID="P2"), "different patients"),
        (ramp_image(tr.Grid.centred(GRID.shape, 4.0, (0, 0, 300))), "300 mm apart"),
        (ramp_image(GRID.window((9, 0, 0), (10, 20, 20))), "one slice"),
        (tr.Series.from_arrays([ramp_image().array] * 3, GRID), "has 3 frames"),
        (replace(ramp_image(), source=Source(modality="CT")), "not Hounsfield units"),
    ],
)
def test_an_image_that_cannot_be_trusted_to_lie_on_the_reference_is_refused(image, words):
    with pytest.raises(tr.InputError, match=words):
        read(carry={"x": image})


def test_another_patient_can_be_allowed_and_is_then_warned_of():
    (carried,) = read(allow=True, carry={"x": ramp_image(PatientID="P2")})
    assert "different patients" in carried.warnings[0]


@pytest.mark.parametrize("form", ["REG", "ITK", "inverted", "onto a CT", "affine"])
def test_the_clinics_registration_puts_the_image_in_place_without_resampling_it(tmp_path, form):
    to_mr = CT_TO_MR @ np.diag([1.1, 1, 0.95, 1]) if form == "affine" else CT_TO_MR
    grid = tr.Grid.centred((40, 40, 40), 4.0, moved(np.linalg.inv(to_mr), GRID.centre))
    image, path = ramp_image(grid, to_mr, FrameOfReferenceUID=CT_SPACE), tmp_path / "registration.tfm"
    sitk.WriteTransform(itk_transform(MR_TO_CT if form in ("inverted", "onto a CT") else to_mr), path)
    path = save_registration(tmp_path / "REG", CT_SPACE, (MR_SPACE, MR_TO_CT)) if form == "REG" else path
    reference = replace(MR, source=replace(MR.source, modality="CT")) if form == "onto a CT" else MR
    keywords = {"carry_registration": {"x": path}, "carry_invert": ["x"] * (form == "inverted")}
    for carried in read(reference, carry={"x": image, "y": image}, carry_with={"y": "x"}, **keywords):
        np.testing.assert_allclose(carried.image.array, image.array, rtol=1e-6)
        link = link_of(carried, CarriedAlignment(None, {}, ""))
        assert (link is not None) == (form == "affine")
        frame = Carrier(carried.image, link, GRID, tr.ReconstructSettings())(tr.Field.zero(GRID))
        np.testing.assert_allclose(frame.array[1:-1, 1:-1, 1:-1], ramp_image().array[1:-1, 1:-1, 1:-1], atol=0.1)


def test_the_link_also_holds_where_the_cine_has_ended():
    link = tr.Field((0.1 * GRID.points()).astype(np.float32), GRID)
    slab = GRID.window((8, 0, 0), (12, 20, 20))
    motion = tr.Field(np.full((*slab.shape, 3), 1, np.float32), slab)
    sharp = ramp_image(tr.Grid.centred((30, 30, 30), 4.0))
    frame = Carrier(sharp, link, GRID, tr.ReconstructSettings())(motion)
    np.testing.assert_allclose(
        frame.array[:-1, :-1, :-1], ramp(1.1 * (GRID.points()[:-1, :-1, :-1] + 1)) + 1000, atol=0.1
    )


def test_uneven_ct_slices_keep_their_heights_but_a_hole_is_not_bridged(tmp_path):
    grid = tr.Grid.centred((40, 20, 20), (2.5, 4, 4))
    ct, given = tr.Volume(ramp(grid.points()), grid), {"carry_registration": {"ct": "identity"}}
    uneven = save_ct(tmp_path / "uneven", ct, [*range(0, 14, 2), *range(14, 25), *range(27, 40, 3)])
    (carried,) = read(carry={"ct": uneven}, **given)
    np.testing.assert_allclose(sample(carried.image, GRID.points()), ramp(GRID.points()), atol=0.6)
    assert "2.5 to 7.5 mm apart" in carried.image.source.notes[0]
    with pytest.raises(tr.InputError, match="missing"):
        read(carry={"ct": save_ct(tmp_path / "hole", ct, [*range(14), *range(22, 40)])}, **given)


@pytest.mark.slow
def test_an_image_of_the_same_breath_stays_put_and_one_of_another_is_brought_over(small_study, aligner):
    torso, grid, deeper = small_study.torso, small_study.grid, BreathState.held(8)
    same, other = (torso.image(grid, state, "t2") for state in (small_study.bh_state, deeper))
    noise = same.with_array(np.random.default_rng(0).rayleigh(20, grid.shape))
    same, other, noise = read(small_study.bh, carry={"same": same, "other": other, "noise": noise})
    kept, found, blind = map(aligner.registered, (same, other, noise))
    assert (kept.correction, kept.warnings, found.warnings, blind.correction) == (None, [], [], None)
    assert "shares little anatomy" in blind.warnings[0]
    here = torso.tumour_centres(small_study.bh_state)
    assert np.linalg.norm(here + field_at(found.correction, here) - torso.tumour_centres(deeper), axis=1).mean() < 1.5
    assert aligner.following(noise, found).correction is found.correction
    assert "The diaphragm of the carried image other is 8 mm" in aligner.following(other, None).warnings[0]


@pytest.mark.slow
def test_the_other_echo_of_a_real_scan_stays_put(shared_data):
    first, second = (f"{shared_data}/scanner-files/philips-abdomen#501:echo{echo}" for echo in (1, 2))
    reference = tr.read_volume(first)
    (carried,) = read(reference, carry={"second": second})
    assert Aligner(reference, None).registered(carried).correction is None


@pytest.mark.slow
def test_bone_that_is_dragged_along_for_want_of_a_cavity_is_warned_of(small_study):
    ct = ct_of(small_study, BreathState.held(12))
    (carried,) = read(small_study.bh, carry={"ct": ct}, carry_registration={"ct": "identity"})
    assert any("cannot slide" in warning for warning in Aligner(small_study.bh, None).registered(carried).warnings)


@pytest.mark.slow
@pytest.mark.parametrize("off_mm", [(50, 30, 0), (0, 0, 80)])
def test_a_ct_that_its_registration_leaves_far_off_is_refused(small_study, aligner, off_mm):
    astray = np.eye(4)
    astray[:3, 3] = off_mm
    ct = ct_of(small_study, to_ct=astray)
    (carried,) = read(small_study.bh, carry={"ct": ct}, carry_registration={"ct": "identity"})
    with pytest.raises(tr.InputError, match=r"could not be registered to the reference.*--carry-invert"):
        aligner.registered(carried)


@pytest.mark.slow
def test_a_planning_ct_at_deep_inhale_follows_the_cine_in_a_cohort(small_study, tmp_path):
    study, torso = small_study, small_study.torso
    save(tmp_path / "study", classic(np.round(study.bh.array).astype(np.int16)[None], study.grid))
    fat = np.round(np.maximum(study.bh.array - 500, 0)).astype(np.int16)
    save(tmp_path / "study" / "fat", classic(fat[None], study.grid, number=2))
    save_ct(tmp_path / "a=ct", ct_of(study, to_ct=MR_TO_CT))
    save_registration(tmp_path / "REG", CT_SPACE, (MR_SPACE, MR_TO_CT))
    tr.write_series(tmp_path / "fb.seq.nrrd", study.cine)
    (tmp_path / "cohort.csv").write_text(
        "case,study,bh,fb,t2,carry,carry registration,compact\n"
        "one,study,1,fb.seq.nrrd,none,ct=a=ct | fat=2,ct=REG,yes\n"
    )
    assert main(["batch", str(tmp_path / "cohort.csv"), "--out", str(tmp_path / "out"), "--progress=none"]) == 0
    result = tr.Result(tmp_path / "out" / "one")
    carried = result.record["details"]["carried"]
    assert [carried[name]["alignment"] for name in ("ct", "fat")] == ["registered", "left in place"]
    assert {"carried ct", "carried ct registration", "carried fat"} < set(result.record["inputs"])
    assert "Phantom" not in json.dumps(result.record)
    assert result.schema.series["ct"].modality == "CT"
    for number in (0, 2, 4):
        frame, state = result.series("ct")[number], study.exposures[number][len(study.exposures[number]) // 2]
        assert (frame.array.min(), frame.array[-1, 0, 0]) == (-1000, -1000)
        np.testing.assert_allclose(sample(frame, torso.tumour_centres(state)[:1]), HU[Label.TUMOUR], atol=5)
        assert dome_height(frame, -370) == pytest.approx(dome_height(torso.image(study.grid, state, "t1"), 280), abs=2)
    out = tr.export_result(result, format="dicom", out=tmp_path / "export", series="ct", frames="0")
    assert pydicom.dcmread(next((out / "ct-frame-000").iterdir())).Modality == "CT"


@pytest.mark.slow
def test_mr_follows_the_phases_of_a_4d_ct(small_study, tmp_path):
    study, states = small_study, [BreathState.held(mm) for mm in (14, 7, 0, 6)]
    truths = [study.torso.image(study.grid, state, "t1").array for state in states]
    arrays = [np.interp(true, (0, 300, 600, 1000), (-1000, 20, 70, -100)) for true in truths]
    scan = replace(tr.Series.from_arrays(arrays, study.grid), source=Source(modality="CT"))
    carry = {"MR": study.torso.image(study.grid, BreathState.held(20), "t1")}
    with pytest.raises(tr.InputError, match="the reference a CT"):
        tr.phases(scan, carry=carry, out=tmp_path / "result")
    result = tr.phases(scan, carry=carry, carry_registration={"MR": "identity"}, out=tmp_path / "result")
    for frame, true in zip(result.series("MR"), truths, strict=True):
        assert dome_height(frame, 280) == pytest.approx(dome_height(frame.with_array(true), 280), abs=1.5)
        assert dome_height(frame, 280) > dome_height(carry["MR"], 280) + 4


def test_a_carried_file_is_not_overwritten(tmp_path, capsys):
    folder = make_result(tmp_path / "result", GRID, targets=()).folder
    words = ["reconstruct", "--bh=a", "--fb=b", f"--out={folder}", "--overwrite"]
    assert main([*words, f"--carry=x={folder / 'reference.nrrd'}"]) == 2
    assert "holds an input of this run" in capsys.readouterr().err
    for flags, said in ((["--carry=x.nrrd"], "form NAME=PATH"), (["--carry=x=a", "--carry=x=b"], "given twice")):
        assert main([*words, *flags]) == 2
        assert said in capsys.readouterr().err


def test_the_memory_estimate_counts_each_image_and_its_frames():
    inputs = {"bh": [MR], "fb": [tr.Series.from_arrays([MR.array] * 9, GRID)], "t2": []}
    ct = tr.Grid.centred((100, 512, 512), 1)
    without, both = (METHODS["reconstruct"].estimate(inputs, tr.ReconstructSettings(), n * [ct]) for n in (0, 2))
    assert both[0] - without[0] > 4 * (4 * 100 * 512**2)
    assert both[1] - without[1] == 2 * 10 * 4 * 20**3
