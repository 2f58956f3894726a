import ismrmrd
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from Testing.kspace.bart import write_cfl
from Testing.kspace.cartesian_files import Scan, sensitivities
from Testing.kspace.converters import as_philips
from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.kspace.cartesian.maps import CalibratedScan, read_maps
from TR4DMRILib.kspace.cartesian.scan import read_cartesian, shot_layout
from TR4DMRILib.kspace.cartesian.solvers import gated_image
from TR4DMRILib.kspace.ismrmrd.reader import open_raw
from TR4DMRILib.kspace.ismrmrd.writer import set_flag

BLOB = np.array([32.0, -28.0, 46.0])
OBLIQUE = Rotation.from_rotvec((0.4, -0.9, 0.3)).as_matrix()


def blob(grid, _):
    return np.exp(-((grid.points() - BLOB) ** 2).sum(axis=3) / (2 * 14**2))


def blob_scan(shape=(15, 18, 20), axes=OBLIQUE, **options):
    return Scan.of(blob, Grid.centred(shape, (10, 9, 8), (20, -10, 30), axes), **options)


def read(scan, folder):
    raw = open_raw(scan.write(folder / "raw.h5"))
    return read_cartesian(raw, shot_layout(raw), np.eye(3, dtype=np.complex64))


def image_of(scan, maps=None):
    sense = CalibratedScan.of(scan, maps).sense(scan.shape)
    return scan.volume(gated_image(sense, np.ones(len(scan.shots)), weight=0, iterations=3))


def assert_shows_the_blob(volume, tolerance=0.02):
    true = blob(volume.grid, 0) * np.linalg.norm(sensitivities(volume.grid), axis=0)
    np.testing.assert_allclose(volume.array / volume.array.max(), true / true.max(), atol=tolerance)


@pytest.mark.parametrize("shape", [(15, 18, 20), (16, 17, 19)])
@pytest.mark.parametrize("handedness", [1, -1])
@pytest.mark.parametrize("order", ["rcaspr", "caspr"])
def test_an_oblique_scan_lands_in_patient_coordinates(tmp_path, shape, handedness, order):
    written = blob_scan(shape, OBLIQUE * [[handedness], [1], [1]], order=order)
    volume = image_of(read(written, tmp_path))
    assert volume.grid.matches(written.grid)
    assert_shows_the_blob(volume)


def test_oversampling_is_removed_along_readout_and_phase(tmp_path):
    written = blob_scan((15, 22, 40), shots=48)
    written.say(recon_shape=(15, 36, 20), recon_fov_mm=(150, 162, 160))
    volume = image_of(read(written, tmp_path))
    assert volume.grid.matches(written.grid.window((0, 2, 10), (15, 20, 30)))
    assert_shows_the_blob(volume)


def test_centre_lines_may_be_flagged_as_navigators(tmp_path):
    written = blob_scan()
    set_flag(written.heads, written.is_centre, ismrmrd.ACQ_IS_NAVIGATION_DATA)
    scan = read(written, tmp_path)
    np.testing.assert_array_equal(scan.shots, np.repeat(np.arange(32), 12))
    assert_shows_the_blob(image_of(scan))


def test_steps_count_from_the_headers_centre_and_shot_numbers_may_recur(tmp_path):
    written = blob_scan()
    written.heads["idx"]["kspace_encode_step_1"] += 5
    written.heads["idx"]["segment"] %= 16
    written.say(limits={"kspace_encoding_step_1": (5, 22, 14)})
    scan = read(written, tmp_path)
    assert len(scan.centre_times_s) == 32
    assert_shows_the_blob(image_of(scan))


def test_the_philips_converters_shots_times_and_centre_are_recovered(tmp_path):
    written = blob_scan((16, 18, 20), np.eye(3)[::-1])
    written.encoding = as_philips(written.encoding, written.heads, written.data)
    written.say(repetition_ms=1000, limits={"kspace_encoding_step_1": (0, 17, 8), "kspace_encoding_step_2": (0, 15, 7)})
    scan = read(written, tmp_path)
    np.testing.assert_array_equal(scan.shots, np.repeat(np.arange(32), 12))
    np.testing.assert_array_equal(scan.centre_times_s, np.arange(32))
    assert_shows_the_blob(Volume(image_of(scan).array, written.grid))


def test_a_partial_echo_is_put_in_its_place_with_a_warning(tmp_path):
    written = blob_scan()
    written.data, written.heads["center_sample"] = written.data[..., 4:], 6
    scan = read(written, tmp_path)
    assert "partial" in scan.raw.notes[0]
    assert_shows_the_blob(image_of(scan))


@pytest.mark.parametrize("shape", [(15, 18, 20), (16, 17, 19)])
def test_a_file_with_the_other_sign_of_k_can_be_negated(tmp_path, shape):
    written = blob_scan(shape)
    written.data = written.data.conj()
    assert_shows_the_blob(image_of(read(written, tmp_path).negated()))


def test_a_shot_without_a_centre_line_is_left_out_with_a_warning(tmp_path):
    written = blob_scan()
    written.keep(~(written.is_centre & (written.heads["idx"]["segment"] == 5)))
    scan = read(written, tmp_path)
    np.testing.assert_array_equal(scan.shots, np.repeat(np.arange(31), 12))
    assert scan.raw.notes == ["1 of 32 shots have no centre line, and were left out."]


FAULTS = {
    "not Cartesian": lambda scan: scan.say(trajectory="radial"),
    "not a volume": lambda scan: scan.say(encoded_shape=(1, 18, 20)),
    "outside the header's limits": lambda scan: scan.heads["idx"]["kspace_encode_step_2"].put(7, 15),
    "outside a matrix of 18": lambda scan: scan.say(limits={"kspace_encoding_step_1": (0, 17, 0)}),
    "no recurring centre lines": lambda scan: scan.keep(~scan.is_centre | (scan.heads["idx"]["segment"] == 0)),
    "divides it into 1 shots": lambda scan: scan.heads["idx"]["segment"].fill(0),
    "divides it into 384 shots": lambda scan: np.copyto(scan.heads["idx"]["segment"], np.arange(384) % 12, "unsafe"),
    "do not advance": lambda scan: scan.heads["acquisition_time_stamp"].fill(0),
    "do not fit the encoded readout": lambda scan: scan.heads["center_sample"].fill(3),
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_file_that_cannot_be_sorted_is_refused(tmp_path, message):
    written = blob_scan()
    FAULTS[message](written)
    with pytest.raises(InputError, match=message):
        read(written, tmp_path)


@pytest.mark.parametrize("name", ["maps.npy", "maps.cfl", "maps.hdr", "maps"])
def test_supplied_maps_of_another_matrix_are_used(tmp_path, name):
    written = blob_scan()
    maps = sensitivities(written.grid.with_spacing(written.grid.spacing / 3))
    np.save(tmp_path / "maps.npy", maps)
    write_cfl(tmp_path / "maps", maps.T)
    assert_shows_the_blob(image_of(read(written, tmp_path), read_maps(tmp_path / name, 3)))


def test_maps_that_do_not_belong_to_the_scan_are_refused(tmp_path):
    written = blob_scan()
    scan, maps = read(written, tmp_path), sensitivities(written.grid)
    (tmp_path / "cut.npy").write_bytes(b"\x93NUMPY")
    faults = {
        "explain only": maps[::-1] * [[[[1]]], [[[-1]]], [[[1]]]],
        "3 coils": maps[:2],
        "not finite": maps * np.nan,
    }
    for message, wrong in (faults | {"damaged": tmp_path / "cut.npy", "no such": tmp_path / "none.cfl"}).items():
        with pytest.raises(InputError, match=message):
            CalibratedScan.of(scan, read_maps(wrong, 3))
