"""Files are written and read back by the ismrmrd package's own line-by-line classes, as an independent writer."""

import sys
from dataclasses import replace

import h5py
import ismrmrd
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from TR4DMRILib.core.errors import InputError, TR4DMRIError
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.kspace.extra import require_extra
from TR4DMRILib.kspace.ismrmrd.header import Encoding, header_xml, read_encoding, read_study
from TR4DMRILib.kspace.ismrmrd.reader import crop_readout, open_raw
from TR4DMRILib.kspace.ismrmrd.writer import RawWriter, line_heads

ENCODING = Encoding(
    "radial", (5, 6, 16), (50, 30, 64), (5, 6, 8), (50, 30, 32), {"kspace_encoding_step_1": (0, 5, 3)}, 5.8, {"a": 2}
)
READ, PHASE, SLICE = Rotation.from_euler("xyz", (20, -35, 50), degrees=True).as_matrix()


def line(value, *flags, samples=16, coils=2, **fields):
    data = value + 1j * np.arange(coils * samples).reshape(coils, samples)
    trajectory = value + np.arange(3 * samples).reshape(samples, 3)
    geometry = {"position": (1, -2, 3), "read_dir": tuple(READ), "phase_dir": tuple(PHASE), "slice_dir": tuple(SLICE)}
    fields = {"acquisition_time_stamp": 1000 + 4 * value, "center_sample": 8, **geometry, **fields}
    made = ismrmrd.Acquisition.from_array(data.astype(np.complex64), trajectory.astype(np.float32), **fields)
    for flag in flags:
        made.set_flag(flag)
    return made


@pytest.fixture
def written(tmp_path):
    def write(lines, xml=None, group="dataset"):
        path = tmp_path / "données brutes.h5"
        with ismrmrd.Dataset(path, group, mode="w") as dataset:
            dataset.write_xml_header(xml or header_xml(ENCODING))
            for each in lines:
                dataset.append_acquisition(each)
        return path

    return write


def test_lines_are_told_apart_by_their_flags_and_put_in_order_of_time(written):
    calibration = ismrmrd.ACQ_IS_PARALLEL_CALIBRATION
    lines = [
        line(0, ismrmrd.ACQ_IS_NOISE_MEASUREMENT, samples=10, acquisition_time_stamp=0),
        line(0, ismrmrd.ACQ_IS_NOISE_MEASUREMENT, samples=7),
        line(0, ismrmrd.ACQ_IS_NOISE_MEASUREMENT, coils=1),
        line(1, ismrmrd.ACQ_IS_DUMMYSCAN_DATA, ismrmrd.ACQ_IS_NAVIGATION_DATA),
        line(2, ismrmrd.ACQ_IS_NAVIGATION_DATA, samples=12),
        line(7, calibration, ismrmrd.ACQ_IS_PARALLEL_CALIBRATION_AND_IMAGING),
        line(3),
        line(4, ismrmrd.ACQ_IS_PHASECORR_DATA),
        line(5, calibration),
    ]
    scan = open_raw(written(lines, group="measurement"))
    assert scan.read(scan.image)[0, :, 0].tolist() == [3, 7]
    assert scan.image.times_s == pytest.approx([0.01, 0.05])
    assert scan.read(scan.gating).shape == (2, 1, 12)
    assert scan.noise().shape == (2, 17)
    assert (scan.skipped, scan.encoding) == (3, ENCODING)


def test_the_position_is_at_the_middle_voxel_of_an_oblique_grid(written):
    grid = open_raw(written([line(0)])).grid
    assert grid.to_world([2, 3, 4]) == pytest.approx([1, -2, 3], abs=1e-5)
    assert grid.steps == pytest.approx(np.array([10 * SLICE, 5 * PHASE, 4 * READ]), abs=1e-5)


def test_discards_are_dropped_and_reversed_lines_turned_with_their_trajectory(written):
    discards = {"discard_pre": 2, "discard_post": 1}
    scan = open_raw(written([line(0, **discards), line(0, ismrmrd.ACQ_IS_REVERSE, **discards)]))
    forward = list(range(2, 15))
    assert scan.read(scan.image)[0].imag.tolist() == [forward, forward[::-1]]
    assert (scan.trajectory(scan.image)[..., 0] / 3).tolist() == [forward, forward[::-1]]
    assert scan.image.centre_sample == 6


def test_time_runs_on_over_midnight(written):
    scan = open_raw(written([line(n, acquisition_time_stamp=stamp) for n, stamp in enumerate([34_559_996, 4])]))
    assert scan.image.times_s == pytest.approx([0, 0.02])


def test_the_ismrmrd_package_reads_what_is_written(tmp_path):
    data = np.arange(2 * 300 * 16).reshape(2, 300, 16) * (1 - 2j)
    trajectory = np.arange(300 * 16 * 3).reshape(300, 16, 3)
    grid = Grid.centred((5, 6, 8), 2, (0, 0, 0), [SLICE, PHASE, READ])
    with RawWriter(tmp_path / "raw.h5", ENCODING) as writer:
        writer.add_noise(np.ones((2, 256)))
        writer.add(line_heads(grid, np.arange(300) / 100), data, trajectory)
    with ismrmrd.Dataset(tmp_path / "raw.h5", mode="r") as dataset:
        assert dataset.read_acquisition(0).is_flag_set(ismrmrd.ACQ_IS_NOISE_MEASUREMENT)
        last = dataset.read_acquisition(300)
        header = ismrmrd.xsd.CreateFromDocument(dataset.read_xml_header())
    assert np.array_equal(last.data, data[:, -1])
    assert np.array_equal(last.traj, trajectory[-1])
    assert (last.acquisition_time_stamp, last.center_sample) == (1196, 8)
    assert list(last.position) == pytest.approx(PHASE + READ)
    assert header.encoding[0].encodedSpace.matrixSize.x == 16
    scan = open_raw(tmp_path / "raw.h5")
    assert scan.grid.to_world([2, 3, 4]) == pytest.approx(PHASE + READ)
    assert np.allclose(scan.read(scan.image[np.array([299, 0, 0])], np.array([[1, 1]])), data.sum(0)[[299, 0, 0]])


def test_a_failed_write_leaves_no_file(tmp_path):
    with pytest.raises(ValueError, match="do not fit"), RawWriter(tmp_path / "raw.h5", ENCODING) as writer:
        writer.add(line_heads(Grid.centred((2, 2, 2), 1), [0]), np.ones((1, 2, 4)))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("second", "cause"),
    [
        (line(1, position=(1, -2, 4)), "changes from line to line"),
        (line(1, idx=ismrmrd.EncodingCounters(contrast=1)), "2 echoes"),
        (line(1, samples=12), "differ in length"),
        (line(1, coils=3), "number of coils"),
    ],
)
def test_lines_of_more_than_one_volume_are_refused(written, second, cause):
    def read():
        scan = open_raw(written([line(0), second]))
        scan.read(scan.image)

    with pytest.raises(InputError, match=cause):
        read()


def test_a_file_without_geometry_image_lines_or_a_header_is_refused(written):
    with pytest.raises(InputError, match="no place in the patient"):
        open_raw(written([line(0, read_dir=(0, 0, 0))]))
    with pytest.raises(InputError, match="no image lines"):
        open_raw(written([line(0, ismrmrd.ACQ_IS_NOISE_MEASUREMENT)]))
    with pytest.raises(InputError, match="lacks reconSpace"):
        open_raw(written([line(0)], header_xml(ENCODING).replace("reconSpace", "space")))


def test_truncated_and_foreign_files_are_refused(written, tmp_path):
    path = written([line(n) for n in range(20)])
    whole = path.read_bytes()
    with h5py.File(path, "r+") as file:
        file["dataset/data"].resize((21,))
    with pytest.raises(InputError, match="truncated: line 20"):
        open_raw(path)
    for content, cause in ((whole[: len(whole) // 2], "truncated"), (b"", "not an ISMRMRD")):
        path.write_bytes(content)
        with pytest.raises(InputError, match=cause):
            open_raw(path)
    h5py.File(path, "w").close()
    with pytest.raises(InputError, match="no ISMRMRD header"):
        open_raw(path)
    with pytest.raises(InputError, match="no such file"):
        open_raw(tmp_path / "missing.h5")


@pytest.mark.parametrize("letters", ["utf-8", "utf-8-sig", "latin-1"])
def test_a_header_with_unknown_elements_and_accents_gives_the_study(letters):
    more = "<novel/><subjectInformation><patientName>Müller</patientName><patientBirthdate>1950-01-02"
    more += "</patientBirthdate></subjectInformation><encoding>"
    xml = header_xml(ENCODING).replace("<encoding>", more).encode(letters) + b"\0"
    assert read_encoding(xml) == ENCODING
    assert read_study(xml) == {"PatientName": "Müller", "PatientBirthDate": "19500102"}


@given(st.tuples(*[st.integers(1, 999)] * 3), st.tuples(*[st.floats(1, 999)] * 3))
def test_any_matrix_and_field_of_view_survive_the_header(shape, fov_mm):
    encoding = replace(ENCODING, recon_shape=shape, recon_fov_mm=fov_mm, repetition_ms=None)
    assert read_encoding(header_xml(encoding)) == encoding


@pytest.mark.parametrize(("length", "samples"), [(32, 16), (30, 15), (21, 16)])
def test_cropping_the_readout_keeps_a_point_inside_and_drops_one_outside(length, samples):
    def point(offset, count):
        return np.exp(-2j * np.pi * offset * (np.arange(count) - count // 2) / count)

    data = (point(-3, length) + point(9, length))[None, None]
    assert crop_readout(data, samples)[0, 0] == pytest.approx(point(-3, samples), abs=1e-5)


def test_a_missing_package_is_named_with_the_way_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "finufft", None)
    with pytest.raises(TR4DMRIError, match=r"needs finufft,.*\.\[kspace\]"):
        require_extra()
