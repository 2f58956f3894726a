"""Real scanner files, against the scanner's own NIfTI, dcm2niix and nibabel."""

import gzip
import shutil
import subprocess
from pathlib import Path

import nibabel
import numpy as np
import pydicom
import pytest

from Testing.io.scanner_files import frames_of
from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.orientation import Reordering
from TR4DMRILib.core.volume import Series
from TR4DMRILib.io.read import read_series

NIBABEL = Path(nibabel.__file__).parent
TO_LPS = np.diag([-1.0, -1, 1, 1])
PHANTOM_SCANS = ["T1", "T2-interleaved", "two-dynamics"]


@pytest.fixture
def files(shared_data):
    return shared_data / "scanner-files"


def axial(series):
    return Reordering.to_axial(series.grid).series(series)


def reference(path):
    image = nibabel.load(path)
    frames = image.get_fdata().reshape(*image.shape[:3], -1).T
    return axial(Series.from_arrays(frames, Grid(frames.shape[1:], TO_LPS @ image.affine)))


def assert_agree(ours, theirs):
    assert axial(ours).grid.matches(theirs.grid, 0.001)
    np.testing.assert_allclose(frames_of(axial(ours)), frames_of(theirs), rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "ending", "times"),
    [
        ("ge-classic", "nii.gz", None),
        ("philips-classic", "nii.gz", None),
        ("siemens-enhanced", "nii", (0, 0.5, 1, 1.5)),
    ],
)
def test_agrees_with_dcm2niix_in_voxels_geometry_and_frame_order(files, name, ending, times):
    series = read_series(files / name)
    assert_agree(series, reference(files / f"{name}.{ending}"))
    assert series.times_s == times


def test_philips_abdomen_agrees_with_dcm2niix(files, program, tmp_path):
    folder = files / "philips-abdomen"
    subprocess.run([program("dcm2niix"), "-f", "%s_%e", "-o", tmp_path, folder], check=True, capture_output=True)
    for number, echo in ((401, 1), (501, 1), (501, 2)):
        assert_agree(read_series(folder, series=number, echo=echo), reference(tmp_path / f"{number}_{echo}.nii"))
    with pytest.raises(InputError, match="2 echoes"):
        read_series(folder / "IM_0014")
    with pytest.raises(InputError, match="presentation state"):
        read_series(folder / "PS_0002")


@pytest.mark.parametrize("name", PHANTOM_SCANS)
def test_par_rec_agrees_with_the_same_scan_as_dicom(files, name):
    dicom, par = (read_series(files / "philips-phantom" / f"{name}.{ending}") for ending in ("dcm", "REC"))
    assert par.grid.matches(dicom.grid, 0.03)
    np.testing.assert_allclose(frames_of(par), frames_of(dicom), rtol=1e-5)
    assert par.times_s == dicom.times_s == ((0, 2) if name == "two-dynamics" else None)


@pytest.mark.parametrize("name", PHANTOM_SCANS)
def test_the_scanners_nifti_holds_displayed_values_and_starts_at_the_pixels_corner(files, name):
    path = files / "philips-phantom" / f"{name}.dcm"
    ours, theirs = read_series(path), reference(path.with_suffix(".nii.gz"))
    private = pydicom.dcmread(path).PerFrameFunctionalGroupsSequence[0][0x2005140F][0]
    displayed = frames_of(axial(ours)) * float(private.RescaleSlope) * private[0x2005100E].value
    np.testing.assert_allclose(displayed, frames_of(theirs), rtol=1e-6)
    corner = ours.grid.to_world((0, -0.5, -0.5))
    np.testing.assert_allclose(corner, np.array(private.ImagePositionPatient, float), atol=1e-3)
    np.testing.assert_allclose(theirs.grid.corners(), axial(ours).grid.corners() + corner - ours.grid.origin, atol=0.02)


@pytest.mark.parametrize("name", ["cor_20APtrans_15RLrot", "sag_15AP", "sag_15FH", "sag_15RL", "tra_-30AP_10RL_20FH"])
def test_angulated_par_geometry_agrees_with_nibabel(tmp_path, name):
    par = Path(shutil.copy(next((NIBABEL / "tests" / "data").glob(f"*{name}*.PAR")), tmp_path))
    par.with_suffix(".rec").write_bytes(bytes(80 * 80 * 40 * 2))
    with par.open(encoding="latin-1") as file:
        affine = nibabel.parrec.PARRECHeader.from_fileobj(file).get_affine("scanner")
    assert read_series(par).grid.matches(Grid((40, 80, 80), TO_LPS @ affine), 0.02)


def test_par_slices_are_scaled_one_by_one_as_by_nibabel():
    path = NIBABEL / "tests" / "data" / "phantom_varscale.PAR"
    with path.open(encoding="latin-1") as par, path.with_suffix(".REC").open("rb") as rec:
        header = nibabel.parrec.PARRECHeader.from_fileobj(par)
        expected = nibabel.parrec.PARRECArrayProxy(rec, header, mmap=False, scaling="fp")[:].T
    np.testing.assert_allclose(frames_of(read_series(path)), expected, rtol=1e-5, atol=0.05)


@pytest.mark.parametrize("ending", [".PAR", ".REC"])
def test_a_truncated_par_or_rec_gives_the_same_series_or_a_refusal(tmp_path, ending):
    for kind in (".PAR", ".REC"):
        shutil.copyfile(NIBABEL / "tests" / "data" / f"phantom_EPI_asc_CLEAR_2_1{kind}", tmp_path / f"scan{kind}")
    whole, cut = frames_of(read_series(tmp_path)), tmp_path / f"scan{ending}"
    data, refused = cut.read_bytes(), 0
    line_ends = [at + 1 for at in range(len(data) - 3000, len(data)) if data[at] == 10 and ending == ".PAR"]
    for length in (*np.random.default_rng(0).integers(0, len(data), 40), *line_ends):
        cut.write_bytes(data[:length])
        try:
            np.testing.assert_array_equal(frames_of(read_series(tmp_path)), whole)
        except InputError:
            refused += 1
    assert refused > 35


def test_a_siemens_mosaic_agrees_with_dcm2niix(program, tmp_path):
    with gzip.open(NIBABEL / "nicom" / "tests" / "data" / "siemens_dwi_0.dcm.gz") as file:
        image = pydicom.dcmread(file)
    image.PixelData = np.random.default_rng(0).integers(0, 4000, (image.Rows, image.Columns), np.uint16).tobytes()
    image.save_as(tmp_path / "mosaic.dcm")
    subprocess.run([program("dcm2niix"), "-f", "peer", tmp_path], check=True, capture_output=True)
    assert_agree(read_series(tmp_path / "mosaic.dcm"), reference(tmp_path / "peer.nii"))
