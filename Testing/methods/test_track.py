import os
import shutil

import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from Testing.analysis.moving_ball import CENTRE, GRID, RADIUS, VOLUME_ML, ball, breathing, write_result
from TR4DMRILib.analysis.metrics import centre_of_mass, dice, volume_ml
from TR4DMRILib.analysis.tumour.target_names import checked_name, name_of, stem_of
from TR4DMRILib.analysis.tumour.targets import read_target, read_targets
from TR4DMRILib.cli.main import main
from TR4DMRILib.core.errors import Cancelled, InputError, TR4DMRIError
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.orientation import Reordering
from TR4DMRILib.core.progress import Progress
from TR4DMRILib.core.volume import Source, Volume
from TR4DMRILib.export.result import export_result
from TR4DMRILib.io.read import read_series
from TR4DMRILib.io.result.reader import Result
from TR4DMRILib.io.write import write_volume
from TR4DMRILib.methods.reconstruct.workflow import reconstruct
from TR4DMRILib.methods.track import grow, track

PATH = breathing(np.arange(25) / 2, [10, 10, 17])
SEED = "--seed={},{},{}".format(*CENTRE)


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return write_result(tmp_path_factory.mktemp("track") / "result", PATH, verdicts={5: "review"})


@pytest.fixture
def result(original, tmp_path):
    return Result(shutil.copytree(original.folder, tmp_path / "résultat 1"))


@pytest.fixture(scope="module")
def target(original, tmp_path_factory):
    return track(shutil.copytree(original.folder, tmp_path_factory.mktemp("tracked") / "r"), seed=CENTRE, share=0.85)


def union(path, grid=GRID):
    return Volume(np.any([ball(grid, CENTRE + shift).array for shift in path], axis=0), grid)


def contents(result):
    return {path: path.read_bytes() for path in (result.folder / "targets").rglob("*") if path.is_file()}


def test_the_path_is_exact_between_voxels(target):
    assert target.path_mm[0] == pytest.approx(CENTRE, abs=0.2)
    assert target.path_mm - target.path_mm[0] == pytest.approx(PATH, abs=1e-3)
    assert target.volumes_ml == pytest.approx(VOLUME_ML, rel=0.03)
    for frame in (0, 3, 20):
        assert dice(target.mask(frame), ball(GRID, CENTRE + PATH[frame])) > 0.95


def test_the_itv_holds_every_frame_and_occupancy_the_share_of_the_time(target):
    masks = np.array([target.mask(frame).array for frame in range(len(PATH))])
    assert target.itv.array[masks.any(axis=0)].all()
    assert dice(target.itv, union(breathing(np.arange(0, 12, 0.05), [10, 10, 17]))) > 0.97
    assert target.occupancy.array == pytest.approx(masks.mean(axis=0), abs=1e-6)
    assert centre_of_mass(target.mid_position) == pytest.approx(CENTRE + PATH.mean(axis=0), abs=0.3)
    assert volume_ml(target.mid_position) == pytest.approx(volume_ml(target.gtv), rel=0.01)


def test_the_smaller_itv_holds_the_whole_target_for_its_share_and_drops_the_deep_breath(target):
    held = [not (target.mask(frame).array & ~target.itv_share.array).any() for frame in range(len(PATH))]
    assert (
        np.flatnonzero(np.logical_not(held)).tolist() == target.statistics["frames_outside_itv_share"] == [19, 20, 21]
    )


def test_other_programs_read_the_files(target):
    lines = (target.result.folder / "targets" / "GTV.csv").read_text(encoding="utf-8").splitlines()
    assert lines[0] == "time_s,x_mm,y_mm,z_mm,volume_ml"
    expected = np.column_stack([target.times_s, target.path_mm, target.volumes_ml])
    assert np.loadtxt(lines[1:], delimiter=",") == pytest.approx(expected, abs=1e-4)
    shapes = sitk.LabelShapeStatisticsImageFilter()
    shapes.Execute(sitk.ReadImage(str(target.result.folder / "targets" / "GTV.gtv.nrrd")))
    assert shapes.GetCentroid(1) == pytest.approx(CENTRE, abs=0.2)


def test_frames_that_did_not_pass_are_marked_in_the_tables(target):
    tables = target.result.folder / "targets" / "tables"
    frames = np.genfromtxt(tables / "GTV.frames.csv", delimiter=",", names=True, dtype=None, encoding="utf-8")
    assert np.flatnonzero(frames["verdict"] != "pass").tolist() == [5]
    breaths = np.genfromtxt(tables / "GTV.breaths.csv", delimiter=",", names=True)
    assert breaths["frames_not_passed"].tolist() == [1, 0, 0]
    assert breaths["amplitude_z_mm"] == pytest.approx([10, 10, 17], abs=0.1)
    assert "1 of 25 frames did not pass" in target.warnings[0]


def test_the_path_follows_the_true_inverse_of_a_stretching_field(tmp_path):
    result = write_result(tmp_path / "r", PATH[16:21], stretch=0.02)
    assert np.linalg.norm(-result.motion(4).vectors[13, 7, 9] - PATH[20]) > 3  # minus u would be far off
    target = track(result, mask=ball(GRID))
    assert target.path_mm == pytest.approx(CENTRE + PATH[16:21], abs=0.2)
    assert target.volumes_ml[4] / target.volumes_ml[0] == pytest.approx(1 / (1 - 0.02 * 17), rel=0.01)
    assert "volume differs" in target.warnings[0]


@pytest.mark.parametrize(("frame", "series", "size"), [(20, None, 1), (3, "t2", 1.2**3), (None, "t2", 1.2**3)])
def test_a_seed_may_lie_on_any_frame_and_contrast(result, frame, series, size):
    seed = CENTRE + (0 if frame is None else PATH[frame])
    target = track(result, seed=seed, frame=frame, series=series, box=[seed - 14, seed + 14])
    assert target.path_mm == pytest.approx(CENTRE + PATH, abs=0.25)
    assert volume_ml(target.gtv) == pytest.approx(size * VOLUME_ML, rel=0.04)


def test_the_command_takes_further_clicks_on_the_reference_for_t2(result):
    inside, outside = CENTRE + np.array([0, 14, 0]), CENTRE + np.array([8, 0, 0])
    clicks = ["--include={},{},{}".format(*inside), "--exclude={},{},{}".format(*outside)]
    assert main(["track", str(result.folder), SEED, "--series=t2", *clicks]) == 0
    voxels = np.rint(GRID.to_index([inside, outside])).astype(int)
    assert read_target(result, "GTV").gtv.array[tuple(voxels.T)].tolist() == [True, False]


def test_growing_alone_stores_nothing(result):
    growth = grow(result, CENTRE + PATH[4], frame=4)
    assert growth.frame == 4
    assert dice(growth.mask, ball(GRID, CENTRE + PATH[4])) > 0.97
    assert read_targets(result) == []


def test_a_mask_of_other_geometry_is_placed_by_its_coordinates(result, tmp_path):
    turn = np.linalg.qr(np.random.default_rng(1).normal(size=(3, 3)))[0]
    mask = ball(Grid.centred((30, 34, 38), (1.2, 0.9, 0.8), CENTRE + 2, turn))
    write_volume(tmp_path / "mask.nii.gz", mask.with_array(mask.array * np.uint8(255)))
    target = track(result, mask=tmp_path / "mask.nii.gz")
    assert target.path_mm == pytest.approx(CENTRE + PATH, abs=0.1)
    assert target.volumes_ml == pytest.approx(VOLUME_ML, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["RTSTRUCT", "SEG"])
def test_an_exported_structure_is_tracked_again_under_its_name(target, result, tmp_path, kind):
    folder = export_result(
        target.result, format="dicom", out=tmp_path / "dicom", frames="none", motion=False, mid_position=False
    )
    files = [path for path in sorted(folder.rglob("*.dcm")) if pydicom.dcmread(path).Modality == kind]
    with pytest.raises(InputError, match=r"Name the structure, one of: .*GTV"):
        track(result, mask=files[0])
    again = track(result, mask=files[0], structure="GTV")
    assert again.name == "GTV"
    assert again.path_mm == pytest.approx(target.path_mm, abs=0.05)


@pytest.mark.parametrize("frame", [None, 4])
def test_a_structure_smaller_than_a_voxel_is_tracked_and_called_so(result, frame):
    centre = CENTRE + 0.4 + (0 if frame is None else PATH[frame])
    target = track(result, mask=ball(Grid.centred((9, 9, 9), 0.1, centre), centre, 0.35), frame=frame)
    assert np.abs(target.path_mm - (CENTRE + 0.4 + PATH)).max() < GRID.spacing.max() * 0.6
    assert "smaller than a voxel" in target.warnings[0]


def test_what_was_doubted_about_a_mask_is_a_warning_of_its_target(result):
    mask = Volume(ball(GRID).array, GRID, Source(notes=("Its orientation was assumed.",)))
    assert "Its orientation was assumed." in track(result, mask=mask).warnings


def test_a_single_voxel_never_vanishes(result):
    target = track(result, mask=ball(GRID, GRID.to_world((30, 14, 20)), 0.5))
    assert all(mask.array.any() for mask in target.masks)


@pytest.mark.parametrize("order", Reordering.all()[13::17])
def test_phases_in_any_orientation_are_tracked(tmp_path, order):
    tilt = np.array([[0.94, 0.342, 0], [-0.342, 0.94, 0], [0, 0, 1]]) @ GRID.axes
    grid = order.grid(Grid.centred(GRID.shape, 2.0, axes=tilt))
    path = breathing(np.arange(10) * 0.4)
    target = track(write_result(tmp_path / "r", path, grid=grid, cyclic=True), seed=CENTRE)
    assert target.path_mm == pytest.approx(CENTRE + path, abs=0.2)
    assert dice(target.itv, union(path, grid)) > 0.96
    assert "cannot be judged" in dict(target.summary())["ITV from a single breath"]


def test_a_single_slice_is_tracked_in_its_plane(tmp_path):
    grid = Grid.centred((44, 30, 1), (2, 2, 6), (CENTRE[0], 0, 0))
    result = write_result(tmp_path / "r", PATH, grid=grid)
    for source in ({"seed": CENTRE}, {"mask": ball(GRID)}, {"seed": CENTRE + PATH[4], "frame": 4}):
        target = track(result, **source)
        assert target.path_mm == pytest.approx(CENTRE + PATH, abs=0.4)
        assert target.volumes_ml == pytest.approx(np.pi * RADIUS**2 * 6 / 1000, rel=0.06)
        assert "single slice" in target.warnings[-1]


@pytest.mark.slow
def test_a_real_liver_vessel_is_followed_as_its_own_brightness_shows(shared_data, tmp_path):
    cine = read_series(shared_data / "real-motion" / "liver-cine-2d.nii.gz").select(range(0, 72, 3))
    result = reconstruct(cine[0], cine, out=tmp_path / "r")
    target = track(result, seed=cine.grid.to_world((0, 89, 78)))
    rows = []
    for frame in cine:
        around = ndimage.gaussian_filter(frame.array[0, 78:108, 72:83], (2.5, 1))  # it is the longest bright spot
        spots = ndimage.label(around > 0.7 * around.max())[0]
        rows.append(ndimage.center_of_mass(around, spots, spots.flat[around.argmax()])[0])
    superior = -cine.grid.spacing[1] * np.array(rows)
    assert np.ptp(superior) > 5
    assert np.std(target.path_mm[:, 2] - superior) < 1


def test_a_target_that_leaves_the_image_keeps_its_path_and_says_so(tmp_path):
    path = np.outer(np.arange(5), (0, 0, 12))
    target = track(write_result(tmp_path / "r", path), seed=CENTRE)
    assert target.path_mm == pytest.approx(CENTRE + path, abs=0.2)
    assert "leaves the image" in target.warnings[0]


@pytest.mark.slow
def test_refusals_and_cancelling_leave_earlier_targets_as_they_were(result):
    track(result, seed=CENTRE)
    before = contents(result)
    elsewhere = Grid.centred((10, 10, 10), 2.0, (400, 0, 0))
    for options, message in [
        ({"seed": (0, 0, 300)}, "outside the image"),
        ({"seed": (-25, 20, 30)}, "in air"),
        ({"seed": (0, 0, -30)}, "fills its box"),
        ({"mask": ball(elsewhere, elsewhere.centre, 6)}, "does not overlap"),
        ({"mask": ball(elsewhere, elsewhere.centre, 6), "frame": 4}, "does not overlap"),
        ({"mask": ball(elsewhere)}, "empty"),
        ({"mask": result.reference}, "not a mask"),
        ({"mask": result.folder / "missing.nii"}, "no such"),
        ({}, "either a seed or a mask"),
        ({"seed": CENTRE, "mask": ball(GRID)}, "either a seed or a mask"),
        ({"seed": CENTRE, "frame": 25}, "no frame 25"),
        ({"seed": CENTRE, "series": "phases"}, "no series"),
        ({"seed": CENTRE, "share": 95}, "out of range"),
        ({"seed": CENTRE, "name": "gtv"}, "only in case"),
        ({"seed": CENTRE, "name": " "}, "empty"),
        ({"seed": CENTRE, "name": "x" * 65}, "too long"),
    ]:
        with pytest.raises(InputError, match=message):
            track(result, **options)
    seen = []
    with pytest.raises(Cancelled):
        track(result, mask=ball(GRID, radius=5), progress=Progress(lambda *_: seen.append(1), lambda: len(seen) > 9))
    assert contents(result) == before


def test_a_locked_file_leaves_the_earlier_target_whole(result, monkeypatch):
    track(result, seed=CENTRE)
    before, replace = contents(result), os.replace

    def refuse_the_table(source, destination):
        if source.name == "GTV.csv":
            raise PermissionError(13, "in use by another process")
        replace(source, destination)

    monkeypatch.setattr(os, "replace", refuse_the_table)
    with pytest.raises(TR4DMRIError, match="close programs"):
        track(result, mask=ball(GRID, radius=5))
    assert contents(result) == before


@given(st.text(st.sampled_from('aCONulm1 .%2F/\\:*?"<>|é肺'), min_size=1, max_size=12).filter(str.strip))
def test_every_name_has_a_file_name_of_its_own_that_windows_allows(text):
    stem = stem_of(checked_name(text))
    assert name_of(stem) == text.strip()
    assert not set(stem) & set('/\\:*?"<>|')
    assert not stem.startswith(".")


@pytest.mark.parametrize("name", ["../GTV 1/2", "NUL", "GTV.itv", "tumeur é <b>"])
def test_names_stay_text_and_stay_in_the_folder(result, name):
    target = track(result, mask=ball(GRID), name=name)
    assert set(target.files) == set(contents(result))
    assert not any(path.name.upper().startswith("NUL.") for path in target.files)
    (result.folder / "targets" / "notes.mrk.json").write_text("{}", encoding="utf-8")
    assert [each.name for each in read_targets(result)] == [name]


def test_the_command_tracks_replaces_and_removes_several_targets(result, tmp_path, capsys):
    labels = ball(GRID).array + 2 * ball(GRID, (-15, 0, -20), 6).array
    write_volume(tmp_path / "labels.nrrd", Volume(labels.astype(np.uint8), GRID))
    folder, mask = str(result.folder), f"--mask={tmp_path / 'labels.nrrd'}"
    assert main(["track", folder, mask]) == 2
    assert "one of: 1, 2" in capsys.readouterr().err
    assert main(["track", folder, mask, "--structure=1", "--structure=2", "--name=GTV", "--name=Node"]) == 0
    colour = read_target(result, "GTV").colour
    assert main(["track", folder, "--seed=(9,3; -2,6; 19,4)", "--box=-5,-17,5,24,12,34", "--gate-mm=3"]) == 0
    assert "replaces the earlier" in capsys.readouterr().out
    first, second = read_targets(folder)
    assert first.colour == colour != second.colour
    assert first.statistics["gating"]["window_mm"] == 3
    assert second.path_mm[0] == pytest.approx((-15, 0, -20), abs=0.1)
    assert main(["track", folder, "--remove=node"]) == 0
    assert [target.name for target in read_targets(folder)] == ["GTV"]
    assert "Node" not in (result.folder / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "flags", [["--seed=1,2"], ["--seed=a,b,c"], [SEED, SEED, "--name=A"], [SEED, "--structure=1"], ["--remove=GTV"]]
)
def test_the_command_refuses_in_one_line(original, flags, capsys):
    assert main(["track", str(original.folder), "--progress=none", *flags]) == 2
    assert len(capsys.readouterr().err.splitlines()) == 1
