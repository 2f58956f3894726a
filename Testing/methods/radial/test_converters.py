"""What the vendors' converters write, leave out and get wrong."""

import numpy as np
import pytest

from Testing.kspace import blobs
from Testing.kspace.blobs import FOV_MM, MATRIX, write_blobs
from Testing.kspace.converters import add_belt, add_measurement, as_philips
from Testing.methods.radial.test_files import exhale_and_inhale, header, without_gating
from TR4DMRILib.core.errors import InputError
from TR4DMRILib.kspace.ismrmrd.placement import Placement
from TR4DMRILib.kspace.ismrmrd.reader import open_raw
from TR4DMRILib.kspace.radial.scan import read_radial
from TR4DMRILib.methods.radial.workflow import RadialSettings, radial


@pytest.mark.parametrize(
    ("vendor", "stated", "told", "shift"),
    [("", (1, -2, 120), None, (1, -2, 120)), ("", None, None, 0), ("siemens", None, -40, (0, 0, -40))],
)
def test_the_tables_move_is_added_to_the_position(tmp_path, vendor, stated, told, shift):
    path = add_measurement(write_blobs(tmp_path / "raw.h5", segments=2, edit=header(vendor=vendor)), stated)
    raw = open_raw(path, placement=Placement(table_mm=told))
    assert raw.grid.to_world([MATRIX // 2] * 3) == pytest.approx(blobs.POSITION + shift)
    assert (raw.source.dicom["FrameOfReferenceUID"], raw.notes) == ("2.25.7", [])


def test_a_siemens_header_without_the_table_does_not_claim_the_scanners_frame(tmp_path):
    raw = open_raw(add_measurement(write_blobs(tmp_path / "raw.h5", segments=2, edit=header(vendor="siemens"))))
    assert "FrameOfReferenceUID" not in raw.source.dicom
    assert "table's position" in raw.notes[0]


@pytest.mark.parametrize("stored", [1, None])
@pytest.mark.parametrize(
    ("vendor", "columns", "rows", "told", "warned"),
    [
        ("siemens", 24, 24, None, False),
        ("siemens", 48, 48, None, True),
        ("", 48, 24, None, True),
        ("", 48, 48, 2, False),
    ],
)
def test_an_oversampled_readout_keeps_its_scale_under_siemens_header(
    tmp_path, stored, vendor, columns, rows, told, warned
):
    spaces = {"encoded_shape": (columns, rows, columns), "encoded_fov_mm": (FOV_MM,) * 3, "recon_shape": (columns,) * 3}
    path = write_blobs(tmp_path / "raw.h5", stored=stored, segments=20, edit=header(vendor=vendor, **spaces))
    scan = read_radial(open_raw(path), coils=2, oversampling=told)
    assert np.linalg.norm(scan.k[:, 0] / scan.raw.grid.spacing, axis=1) == pytest.approx(MATRIX / 2 / FOV_MM, rel=1e-4)
    assert any("encoded space" in note for note in scan.raw.notes) == warned


def test_half_empty_projections_from_an_unknown_writer_are_flagged(tmp_path):
    spaces = {"encoded_shape": (48,) * 3, "encoded_fov_mm": (FOV_MM,) * 3, "recon_shape": (48,) * 3}
    scan = read_radial(open_raw(write_blobs(tmp_path / "raw.h5", segments=20, edit=header(**spaces))), coils=2)
    assert any("half its true size" in note for note in scan.raw.notes)


def philips(parts):
    parts["heads"]["idx"]["kspace_encode_step_1"] = np.cumsum(parts["heads"]["flags"] == 0)
    parts["encoding"] = as_philips(parts["encoding"], parts["heads"], parts["data"])


def test_a_philips_file_is_reconstructed_in_a_frame_of_its_own(tmp_path):
    path = add_measurement(write_blobs(tmp_path / "raw.h5", stored=None, edit=philips))
    exhale, _ = exhale_and_inhale(path)
    place = blobs.STILL - blobs.POSITION
    assert blobs.centre_of_blob(exhale, place) == pytest.approx(place, abs=1)
    assert "FrameOfReferenceUID" not in exhale.source.dicom
    told = open_raw(path, placement=Placement("sra"))
    assert told.axes.tolist() == [[0, -1, 0], [-1, 0, 0], [0, 0, 1]]
    assert "towards SRA" in told.notes[0]


@pytest.mark.parametrize("axes", ["LP", "LRS", "XYZ", "LPSI"])
def test_letters_that_name_no_three_axes_are_refused(axes):
    with pytest.raises(InputError, match="does not name three axes"):
        RadialSettings(axes=axes)


def test_the_clock_of_the_conversion_gives_way_to_the_repetition_time(tmp_path):
    def edit(parts):
        parts["heads"]["acquisition_time_stamp"] = 1_700_000_000 + np.arange(340) // 120

    scan = read_radial(open_raw(write_blobs(tmp_path / "raw.h5", segments=20, edit=edit)), coils=1)
    assert scan.times_s[-1] == pytest.approx(339 * blobs.REPETITION_S)


def pressure(times_s):
    return 3000 - 90 * blobs.descent_mm(times_s)


def test_a_belt_of_either_sign_stands_in_for_gating_lines_across_midnight(tmp_path):
    def edit(parts):
        spokes, stamps = parts["heads"]["flags"] == 0, parts["heads"]["acquisition_time_stamp"]
        stamps[:] = (stamps + 400 * (86_390 - 36_000)) % (400 * 86_400)
        parts.update(
            heads=parts["heads"][spokes], data=parts["data"][:, spokes], trajectory=parts["trajectory"][spokes]
        )

    exhale, inhale = exhale_and_inhale(add_belt(write_blobs(tmp_path / "raw.h5", edit=edit), pressure, 86_390, 28))
    assert blobs.centre_of_blob(exhale, blobs.MOVING) == pytest.approx(blobs.MOVING - (0, 0, 1), abs=1)
    assert blobs.centre_of_blob(inhale, blobs.MOVING) == pytest.approx(blobs.MOVING - (0, 0, 19), abs=1)


def test_a_belt_that_is_not_needed_checks_the_self_gating(tmp_path):
    path = add_belt(write_blobs(tmp_path / "raw.h5"), pressure, 36_000, 28)
    summary = radial(path, out=tmp_path / "result", phases=2, iterations=1).record["details"]["summary"]
    assert summary["Breathing signal"].startswith("principal component")
    assert summary["Correlation with the belt"] < -0.99


@pytest.mark.parametrize(
    ("belt", "start_s", "signal", "cause"),
    [
        (pressure, 50_000, "belt", "no respiratory waveform whose time stamps match"),
        (lambda t: 0 * t + 2048, 36_000, "auto", "belt's samples show no breathing"),
        (pressure, 36_000, "kspace", "no gating lines"),
    ],
)
def test_a_belt_that_cannot_serve_is_refused(tmp_path, belt, start_s, signal, cause):
    path = add_belt(write_blobs(tmp_path / "raw.h5", edit=without_gating), belt, start_s, 28)
    with pytest.raises(InputError, match=cause):
        radial(path, out=tmp_path / "result", signal=signal)
