import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial.transform import Rotation

import TR4DMRILib as tr
from Testing.io.cine.unity_files import unity_bytes
from Testing.report.browser import browser
from TR4DMRILib.cli.main import main
from TR4DMRILib.core.volume import Source
from TR4DMRILib.imaging.warp import sample
from TR4DMRILib.io.result.reader import acquired_frame
from TR4DMRILib.phantom.scans.linac import PLANES, LinacStudy
from TR4DMRILib.phantom.scans.study import Study

pytestmark = pytest.mark.slow
SETTINGS = tr.PhantomSettings(size="small", frames=12, quick=True)
TUMOUR = 2


def in_memory(linac):
    planes = map(linac.plane, range(len(linac.grids)))
    return [tr.Series.from_arrays([image.array for image in plane], plane.grid, plane.times_s) for plane in planes]


@pytest.fixture(scope="module")
def study():
    return Study(SETTINGS)


@pytest.fixture(scope="module")
def source(study, tmp_path_factory):
    out = tmp_path_factory.mktemp("source") / "result"
    result = tr.reconstruct(study.bh, study.cine, carry={"fat": study.bh}, carry_with={"fat": "reference"}, out=out)
    tr.track(result, mask=study.torso.tumour_mask(TUMOUR, study.grid, study.bh_state), name="GTV")
    tr.track(result, mask=study.torso.tumour_mask(1, study.grid, study.bh_state), organ="Node", prv_mm=6)
    return result


@pytest.fixture(scope="module")
def linac():
    return LinacStudy(replace(SETTINGS, frames=24))


@pytest.fixture(scope="module")
def cine(linac):
    return in_memory(linac)


@pytest.fixture(scope="module")
def guided(source, cine, tmp_path_factory):
    return tr.guide(source, cine, out=tmp_path_factory.mktemp("guided") / "result")


def test_a_guided_result_is_corrected_and_exported_for_planning(guided, tmp_path):
    (target,) = tr.read_targets(shutil.copytree(guided.folder, tmp_path / "result"))
    deepest = int(target.path_mm[:, 2].argmin())
    drawn = target.gtv.with_array(ndimage.binary_dilation(target.mask(deepest).array))
    target = tr.track(target.result, corrections={deepest: drawn})
    assert (target.mask(deepest).array == drawn.array).all()
    out = tr.export_result(target.result, format="dicom", out=tmp_path / "out", planning=True)
    assert len(list(out.rglob("*.dcm"))) == 4 * guided.reference.grid.shape[0] + 1


def test_a_guided_result_says_which_edits_stayed_behind(source, cine, tmp_path):
    (target,) = tr.read_targets(shutil.copytree(source.folder, tmp_path / "result"))
    wider = target.gtv.with_array(ndimage.binary_dilation(target.gtv.array))
    tr.track(target.result, corrections={"reference": wider}, itv=wider)
    (brought,) = tr.read_targets(tr.guide(target.result, cine, out=tmp_path / "guided"))
    assert (brought.gtv.array == wider.array).all()
    assert "the edits of the ITV were not copied" in brought.warnings[0]


def tumour_errors(result, study, linac):
    """(frames, tumours), and the stated radii."""
    held, places = study.torso.tumour_centres(study.bh_state), list(map(linac.torso.tumour_centres, linac.states))
    errors = [np.linalg.norm(result.move(at, n, "reference") - held, axis=1) for n, at in enumerate(places)]
    return np.array(errors), np.array([sample(result.uncertainty(n), at) for n, at in enumerate(places)])


def test_every_image_gets_a_frame_whose_tumours_are_in_place(guided, study, source, linac):
    errors, radii = tumour_errors(guided, study, linac)
    assert guided.times_s == pytest.approx(linac.times_s)
    assert np.array_equal(guided.reference.array, source.reference.array)
    assert errors.mean() < 1.5  # the model's voxels are 8 mm
    assert np.mean(errors <= radii) > 0.8
    assert {frame.verdict for frame in guided.frames} == {"pass"}
    assert np.mean(guided.record["details"]["body_shift_mm"], axis=0) == pytest.approx(
        linac.states[0].shift_mm, abs=1.6
    )


def test_it_is_an_ordinary_result(guided, cine, tmp_path):
    assert guided.series_names == ("t1", "fat")
    assert np.cov(guided.weights.T, ddof=0) == pytest.approx(np.eye(len(guided.model.modes)), abs=1e-6)
    assert np.array_equal(guided.motion(5).vectors, guided.model.field(guided.weights[5]).vectors)
    assert tr.vic(guided.series("fat")[5].array, guided.series("t1")[5].array) > 0.97
    image = acquired_frame(guided, 5)
    assert sample(cine[1][2], image.grid.points()) == pytest.approx(image.array, abs=0.1)
    full = tr.expand(guided, out=tmp_path / "full")
    assert np.array_equal(tr.read_series(full.folder / "t1.seq.nrrd")[5].array, guided.series("t1")[5].array)
    assert np.array_equal(full.uncertainty(5).array, guided.uncertainty(5).array)
    assert list(tr.export_result(guided, format="dicom", out=tmp_path / "dicom", frames="0,5").rglob("*.dcm"))


def test_the_targets_of_the_source_come_along(guided, linac):
    (target,) = tr.read_targets(guided)
    truth = [linac.torso.tumour_centres(state)[TUMOUR] for state in linac.states]
    assert target.name == "GTV"
    assert np.linalg.norm(target.path_mm - truth, axis=1).mean() < 1.5


def test_the_organs_of_the_source_come_along(guided, source, linac):
    (organ,), (before,) = tr.read_organs(guided), tr.read_organs(source)
    assert (organ.name, organ.colour, organ.record["prv_mm"]) == ("Node", before.colour, 6)
    truth = np.array([linac.torso.tumour_centres(state) for state in linac.states])
    assert np.linalg.norm(organ.path_mm - truth[:, 1], axis=1).mean() < 2.5
    apart = np.linalg.norm(truth[:, 1] - truth[:, TUMOUR], axis=1)
    radii = sum(linac.torso.tumours[each].radius_mm() for each in (1, TUMOUR))
    assert organ.distances_mm["GTV"] == pytest.approx(apart - radii, abs=4)


def test_a_dose_accumulates_along_the_guided_motion(guided, study, linac, tmp_path):
    folder, grid = shutil.copytree(guided.folder, tmp_path / "copy"), guided.reference.grid
    tr.dose(folder, tr.Volume(30 + 0.1 * grid.points()[..., 2], grid), name="ramp")
    height = np.mean([linac.torso.tumour_centres(state)[TUMOUR, 2] for state in linac.states])
    at_rest = study.torso.tumour_centres(study.bh_state)[TUMOUR]
    assert sample(tr.read_volume(folder / "doses/ramp.nrrd"), at_rest) == pytest.approx(30 + 0.1 * height, abs=0.12)


def test_the_report_shows_each_slice_beside_its_prediction(guided, program, tmp_path):
    with browser(program("chromium"), program("chromedriver"), tmp_path) as page:
        page.open(guided.folder / "report.html")
        cells = (
            "return [...document.querySelectorAll('#panes canvas')].map(c => c.dataset.plane + ' ' + c.dataset.column)"
        )
        assert page.run(cells)[:4] == [
            "Sagittal acquired",
            "Sagittal predicted",
            "Sagittal overlay",
            "Coronal acquired",
        ]
        picture = "return document.querySelector('#panes canvas').toDataURL()"
        outlined = page.run(picture)
        page.click("#contours")
        assert page.run(picture) != outlined
        page.click("#view option:nth-child(2)")
        assert page.run(cells)[:2] == ["Coronal t1", "Coronal fat"]
        assert page.errors() == []


def test_the_radius_grows_away_from_the_planes(guided, source, linac):
    points = guided.uncertainty(0).grid.points()
    away = np.min([np.abs((points - grid.centre) @ grid.axes[0]) for grid in linac.grids], axis=0)
    own = np.mean([sample(source.uncertainty(n), points) for n in range(len(source.frames))], axis=0)
    ratio = np.mean([guided.uncertainty(n).array for n in range(len(guided.frames))], axis=0) / own
    viscera = sample(source.model.surface, points) < -8
    assert np.median(ratio[viscera & (away > 60)]) > 1.15 * np.median(ratio[viscera & (away < 5)])


def test_three_oblique_planes_from_unity_files_on_another_day(source, study, tmp_path):
    turn, shift = Rotation.from_euler("zx", (35, 20), degrees=True).as_matrix(), (14, -12, 22)
    linac = LinacStudy(SETTINGS, [axes @ turn for axes in (*PLANES.values(), np.eye(3)[::-1])], shift)
    (tmp_path / "cine").mkdir()
    for number, plane in enumerate(in_memory(linac)):
        for time, image in zip(plane.times_s, plane, strict=True):
            (tmp_path / "cine" / f"{number}-{time}.bin").write_bytes(unity_bytes(image.array, plane.grid, time))
    words = ["guide", source.folder, "--cine", tmp_path / "cine", "--out", tmp_path / "out", "--no-targets"]
    assert main(list(map(str, words))) == 0
    result = tr.Result(tmp_path / "out")
    assert tumour_errors(result, study, linac)[0].mean() < 1.8
    assert np.mean(result.record["details"]["body_shift_mm"], axis=0) == pytest.approx(shift, abs=1.6)
    assert tr.read_targets(result) == []


def test_images_that_the_model_cannot_explain_do_not_pass_or_spoil_the_rest(source, study, linac, cine, tmp_path):
    arrays = [image.array.copy() for image in cine[0]]
    arrays[2][:], arrays[4][0, 0, 0], arrays[6] = 0, np.nan, arrays[6][:, ::-1]
    arrays[8][:, 25:55] = np.roll(arrays[8][:, 25:55], 4, axis=2)
    spoilt = tr.Series.from_arrays(arrays, cine[0].grid, cine[0].times_s)
    result = tr.guide(source, [spoilt, cine[1]], out=tmp_path, targets=False)
    verdicts, (errors, radii) = (
        np.array([frame.verdict for frame in result.frames]),
        tumour_errors(result, study, linac),
    )
    assert np.flatnonzero(verdicts != "pass").tolist() == [4, 8, 12, 16]
    assert set(verdicts[[4, 8, 12]]) == {"fail"}
    assert radii[[4, 8, 12]].min() > 5 * np.median(radii)
    assert errors[verdicts == "pass"].max() < 3


def test_a_breath_far_beyond_the_model_is_flagged_and_less_certain(source, study, tmp_path):
    linac = LinacStudy(replace(SETTINGS, amplitude=62), [PLANES["sagittal"]])
    result = tr.guide(source, in_memory(linac), out=tmp_path, targets=False)
    depths, (errors, radii) = [state.diaphragm_mm for state in linac.states], tumour_errors(result, study, linac)
    assert any("beyond the motion model's range" in reason for reason in result.frames[np.argmax(depths)].reasons)
    assert np.mean(radii[np.argmax(depths)] ** 2 - radii[np.argmin(depths)] ** 2) > 3**2  # parts add in quadrature
    assert np.mean(errors < radii) > 0.8


def test_what_cannot_be_this_patients_cine_is_refused(source, cine, tmp_path):
    sagittal, grid = cine[0].select(range(3)), cine[0].grid
    elsewhere = replace(sagittal, grid=tr.Grid.centred(grid.shape, grid.spacing, grid.centre + 500, grid.axes))
    blobs = 500.0 * (ndimage.gaussian_filter(np.random.default_rng(0).normal(size=grid.shape), 4) > 0)
    unlike = replace(sagittal, load=lambda n: blobs)
    for given, words in (
        (elsewhere, "misses the reference"),
        (unlike, "not show the source's patient"),
        ((), "nothing"),
    ):
        with pytest.raises(tr.InputError, match=words):
            tr.guide(source, given, out=tmp_path / "out")
    named = shutil.copytree(source.folder, tmp_path / "named")
    (named / "dicom-source.json").write_text('{"PatientID": "1"}')
    with pytest.raises(tr.InputError, match="different patients"):
        tr.guide(named, replace(sagittal, source=Source(dicom={"PatientID": "2"})), out=tmp_path / "out")
    with pytest.raises(tr.InputError):
        tr.guide(named, sagittal, out=named, overwrite=True)
    assert not (tmp_path / "out").exists()


def test_a_real_liver_is_followed_and_another_persons_is_refused(shared, tmp_path):
    from Testing.benchmarks.guide.cases import errors, real_liver

    model, image, folder = real_liver("liver-18", tmp_path, shared)
    assert errors(tr.guide(model, image, out=tmp_path / "out"), folder, [2])["liver"][0].mean() < 2.6
    other = tr.read_series(shared / "data/real-motion/liver-cine-2d.nii.gz").select(range(0, 30, 10))
    grid = tr.Grid.centred(other.grid.shape, other.grid.spacing, image.grid.centre, other.grid.axes)
    with pytest.raises(tr.InputError, match="not show the source's patient"):
        tr.guide(model, replace(other, grid=grid), out=tmp_path / "other")


def test_failed_frames_of_the_source_stay_out_of_the_model(source, cine, tmp_path):
    folder = shutil.copytree(source.folder, tmp_path / "source")
    record = json.loads((folder / "result.json").read_text())
    for count, words in ((1, "left out of the model"), (12, "mostly failed")):
        for frame in record["frames"][:count]:
            frame["verdict"] = "fail"
        (folder / "result.json").write_text(json.dumps(record))
        result = tr.guide(folder, cine[0][0], out=tmp_path / "out", overwrite=True, targets=False)
        assert words in " ".join([*result.record["warnings"], *result.frames[0].reasons])


@pytest.mark.parametrize("warmed", [False, True])
def test_live_tracking_opens_a_result_and_uses_only_the_past(source, linac, cine, warmed):
    tracker = tr.LiveTracker(source.folder, warm_up=[plane.select(range(4)) for plane in cine] if warmed else None)
    frames = range(8 * warmed, len(linac.states))
    moments = [tracker.update(cine[n % 2][n // 2], linac.times_s[n]) for n in frames]
    truth = [linac.torso.tumour_centres(linac.states[n])[TUMOUR] for n in frames]
    assert np.linalg.norm([now.positions["GTV"] for now in moments] - np.array(truth), axis=1).mean() < 1.5
    assert not any(now.doubtful for now in moments)
    # An early moment's field and radius, asked for only now, are those of its own time.
    early, centre = moments[3], tr.centre_of_mass(tr.read_targets(source)[0].gtv)
    at = early.positions["GTV"]
    assert at + [
        sample(tr.Volume(early.field.vectors[..., c], early.field.grid), at) for c in range(3)
    ] == pytest.approx(centre, abs=0.6)
    assert early.uncertainty_mm["GTV"] == pytest.approx(sample(early.uncertainty, at), rel=0.1)
    assert tracker.update(cine[0][0].with_array(cine[0][0].array[:, ::-1])).doubtful
    with pytest.raises(tr.InputError, match="in order"):
        tracker.update(cine[0][0], 0)


def write_belt(path, breathing, start_s, stop_s, gain=1.0):
    times = np.arange(start_s, stop_s, 0.04)
    rows = np.column_stack([times, [gain * breathing.state(time).chest_mm for time in times]])
    np.savetxt(path, rows, "%.3f", ",", header="time_s,anterior_mm", comments="")
    return path


def test_a_trace_gives_many_breaths_by_the_relation_that_the_source_teaches(source, study, tmp_path):
    breathing = SETTINGS.breathing(40)
    own, later = write_belt(tmp_path / "a.csv", breathing, 0, 12), write_belt(tmp_path / "b.csv", breathing, 20, 30)
    result = tr.guide(source, trace=later, source_trace=own, out=tmp_path / "out")
    (target,) = tr.read_targets(result)
    truth = [study.torso.tumour_centres(breathing.state(20 + time))[TUMOUR] for time in result.times_s]
    errors = np.linalg.norm(target.path_mm - truth, axis=1)
    assert errors.mean() < 0.12 * np.ptp(truth, axis=0).max()
    assert (errors < target.uncertainty_mm).all()
    assert (target.visibility, acquired_frame(result, 0)) == ("inferred", None)
    assert {frame.verdict for frame in result.frames} == {"review"}
    with pytest.raises(tr.InputError, match="do not rise and fall with it"):
        tr.guide(source, trace=later, source_trace=own, source_trace_start_s=2, out=tmp_path / "late")


def test_damage_to_what_only_a_guided_result_stores_is_refused(guided, tmp_path):
    folder = shutil.copytree(guided.folder, tmp_path / "copy")
    assert tr.verify(folder) == []
    for name, read in {
        "plane-1.packed": lambda result: acquired_frame(result, 0),
        "uncertainty-parts.packed": lambda result: result.uncertainty(0),
        "model-wall.seq.nrrd": lambda result: result.motion(0),
        "result.json": lambda result: result.weights,
    }.items():
        content = bytearray((folder / name).read_bytes())
        content[content.index(b".", content.index(b'"weights"')) + 1 if name == "result.json" else 1001] ^= 1
        (folder / name).write_bytes(content)
        with pytest.raises(tr.InputError, match=f"{name}: it is damaged"):
            read(tr.Result(folder))
        shutil.copy(guided.folder / name, folder)


def test_a_cohort_can_be_guided(source, tmp_path):
    tr.write_phantom(tmp_path / "linac", replace(SETTINGS, frames=4), acquisition="linac")
    cines = "linac/sagittal.nii.gz|linac/coronal.nii.gz"
    (tmp_path / "cohort.csv").write_text(f"case,command,result,cine,targets\na,guide,{source.folder},{cines},no\n")
    assert main(["batch", str(tmp_path / "cohort.csv"), "--out", str(tmp_path / "out"), "--workers", "1"]) == 0
    assert tr.Result(tmp_path / "out/a").times_s == pytest.approx((0, 0.2, 0.4, 0.6))
