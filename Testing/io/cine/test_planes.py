import numpy as np
import pytest

import TR4DMRILib as tr
from Testing.io.cine.unity_files import unity_bytes
from Testing.io.scanner_files import classic, clock, oblique_grid, voxels
from TR4DMRILib.io.cine.planes import open_cine

GRIDS = [
    oblique_grid((1, 5, 6), (5, 2, 1.5), turn) for turn in ((0.3, 0, 0.4), (1.4, 0.2, 0), (0, 1.5, 0.1), (1, 1, 1))
]
ARRAYS = [voxels(4, grid, seed) for seed, grid in enumerate(GRIDS)]
MIDNIGHT_S = 86_399.5


def assert_take_turns(cine, planes, interval_s=0.2):
    assert cine.times_s == pytest.approx(interval_s * np.arange(4 * planes), abs=1e-4)
    for frame in range(len(cine)):
        assert cine[frame].grid.matches(GRIDS[frame % planes])
        assert np.array_equal(cine[frame].array, ARRAYS[frame % planes][frame // planes])


def save(images, folder, prefix):
    for (frame, level), image in images.items():
        image.save_as(folder / f"{prefix}-{frame}-{level}.dcm", enforce_file_format=True)


@pytest.mark.parametrize(
    "layout", ["one series", "a series for each plane", "a series for each image", "trigger times"]
)
def test_dicom_planes_are_put_in_order_of_time(tmp_path, layout):
    for plane in range(3):

        def timing(frame, level, plane=plane):
            turn = 3 * frame + plane
            if layout == "trigger times":
                return {"TriggerTime": 200 * turn, "AcquisitionTime": clock(100)}
            own = {"SeriesNumber": 50 - turn, "SeriesInstanceUID": f"2.25.7.{turn}"} if "image" in layout else {}
            return {"AcquisitionTime": clock(MIDNIGHT_S + 0.2 * turn)} | own

        number = 9 - plane if "plane" in layout else 1
        images = classic(ARRAYS[plane], GRIDS[plane], number=number, timing=timing, first_serial=1 + 4 * plane)
        save(images, tmp_path, 9 - plane)
    assert_take_turns(open_cine([tmp_path]), 3)


def test_a_cine_is_found_beside_a_volume_and_a_localiser(tmp_path):
    volume = oblique_grid((8, 5, 6))
    save(classic(voxels(1, volume), volume, number=2), tmp_path, "volume")
    save(classic(ARRAYS[1][:1], GRIDS[1], number=3), tmp_path, "localiser")
    with pytest.raises(tr.InputError, match="no 2D cine"):
        open_cine([f"{tmp_path}#2"])
    save(classic(ARRAYS[0], GRIDS[0]), tmp_path, "cine")
    assert_take_turns(open_cine([tmp_path]), 1, 0.5)


def test_parallel_slices_keep_their_own_thickness_and_times(tmp_path):
    grid = oblique_grid((2, 5, 6), (30, 2, 1.5))
    array = voxels(4, grid)

    def timing(frame, level):
        return {"AcquisitionTime": clock(100 + 0.4 * frame + 0.2 * (1 - level)), "SliceThickness": 5}

    save(classic(array, grid, timing=timing), tmp_path, "")
    cine = open_cine([tmp_path])
    assert cine.times_s == pytest.approx(0.2 * np.arange(8))
    assert [cine[n].grid.spacing[0] for n in (0, 1)] == pytest.approx([5, 5])
    assert np.array_equal(cine[2].array[0], array[1, 1])


def test_unity_files_follow_their_clock_and_not_their_names(tmp_path):
    for turn in range(8):
        data = unity_bytes(ARRAYS[turn % 2][turn // 2], GRIDS[turn % 2], 0.2 * turn)
        (tmp_path / f"Frame_ID_{turn * 5 % 8}_(ms).bin").write_bytes(data)
    (tmp_path / "copy.bin").write_bytes(data)
    (tmp_path / "log.bin").write_bytes(b"something else")
    assert_take_turns(open_cine([tmp_path]), 2)
    assert_take_turns(open_cine(sorted(tmp_path.glob("Frame*"))), 2)


def test_image_files_keep_their_times_or_take_turns_when_told(tmp_path):
    def written(plane, start):
        times = None if start is None else start + 0.4 * np.arange(4)
        tr.write_series(
            path := tmp_path / f"{plane}.seq.nrrd", tr.Series.from_arrays(ARRAYS[plane], GRIDS[plane], times)
        )
        return path

    assert_take_turns(open_cine([written(1, 7.2), written(0, 7)]), 2)
    together = open_cine([written(0, 0), written(1, 0)])
    assert together.times_s[:3] == pytest.approx((0, 0.001, 0.4))
    assert "acquired together" in together.warnings[0]
    untimed = [tr.Series.from_arrays(ARRAYS[plane], GRIDS[plane]) for plane in range(4)]
    assert_take_turns(open_cine(untimed[:2], 0.3), 2, 0.3)
    with pytest.raises(tr.InputError, match="no times"):
        open_cine(untimed[:2])
    with pytest.raises(tr.InputError, match="more than 3 planes"):
        open_cine(untimed, 0.3)
