"""From scan to export, as a user with an accented name and deep folders would. CI also runs this under wine, and on the
lowest versions allowed."""

import os
import subprocess
import tempfile
import zipfile

import numpy as np
import pydicom
import pytest
import SimpleITK as sitk

import TR4DMRILib as tr
from Testing.io.scanner_files import classic, save
from Testing.kspace import blobs
from Testing.methods.radial.test_files import exhale_and_inhale
from TR4DMRILib.cli.main import main
from TR4DMRILib.core.child import Child, flag
from TR4DMRILib.io.disk import long_path

pytestmark = pytest.mark.slow
TUMOUR, FRAMES = 2, [0, 2, 4, 6]
CT_SHIFT_MM = (20.0, -12.0, 32.0)


@pytest.fixture
def home(tmp_path, monkeypatch):
    """Its temporary folder is in use. The last two letters are in no Western code page."""
    (temporary := tmp_path / "Jürgen Łő" / "Temp").mkdir(parents=True)
    monkeypatch.setattr(tempfile, "tempdir", str(temporary))
    monkeypatch.setenv("TMPDIR", str(temporary))
    return temporary.parent


def deep(folder):
    """Over Windows' limit of 259 characters."""
    return folder.joinpath(*(f"étude {number} " + "x" * 60 for number in range(4)))


def run(*words):
    assert main([*map(str, words), "--progress=none"]) == 0


def test_a_dicom_study_is_reconstructed_tracked_and_exported(small_study, home, tmp_path):
    study, work = small_study, deep(home)
    cine = np.array([study.cine[frame].array for frame in FRAMES])
    for number, (frames, grid) in enumerate([(study.bh.array[None], study.grid), (cine, study.cine_grid)], start=1):
        images = classic(np.rint(frames.clip(0)).astype("<u2"), grid, number=number)
        save(long_path(deep(home / "scans") / str(number)), images)  # only the path of the study itself is short
    tr.write_volume(tmp_path / "gtv.nrrd", study.torso.tumour_mask(TUMOUR, study.grid, study.bh_state))
    mask = sitk.ReadImage(tmp_path / "gtv.nrrd")
    mask.SetOrigin(np.add(mask.GetOrigin(), CT_SHIFT_MM).tolist())
    sitk.WriteImage(mask, tmp_path / "gtv.mha")
    sitk.WriteTransform(sitk.TranslationTransform(3, CT_SHIFT_MM), str(tmp_path / "mr-to-ct.tfm"))
    long_path(work).mkdir(parents=True)
    for name in ("gtv.mha", "mr-to-ct.tfm"):
        (tmp_path / name).rename(long_path(work / name))
    tr.write_volume(work / "plan.nii.gz", study.bh.with_array(np.full(study.grid.shape, 40, np.float32)))

    result = work / "résultat"
    run("reconstruct", "--study", home / "scans", "--bh=1", "--fb=2", "--compact", "--out", result)
    placed = ["--registration", work / "mr-to-ct.tfm", "--invert-registration"]
    run("track", result, "--mask", work / "gtv.mha", *placed, "--name=Tumeur é")
    run("margins", result)
    run("dose", result, "--dose", work / "plan.nii.gz")
    run("expand", result)
    run("export", result, "--format=nifti", "--out", work / "nifti")
    run("export", result, "--format=nifti", "--frames=0", "--out", work / "nifti", "--overwrite")
    words = ["export", str(result), "--format=dicom", "--frames=2", flag("out", work / "dicom")]
    child = Child(words, work / "cancel", subprocess.PIPE)
    said = child.process.communicate()[1]
    assert child.process.returncode == 0, said

    (target,) = tr.read_targets(result)
    truth = [study.torso.tumour_centres(study.states[frame])[TUMOUR] for frame in FRAMES]
    assert np.ptp(truth, axis=0).max() > 10
    assert np.linalg.norm(target.path_mm - truth, axis=1).max() < 2
    assert tr.read_doses(result)[0].figures["Tumeur é"]["mean"]["accumulated"] == pytest.approx(40, abs=0.1)
    exported = [pydicom.dcmread(path) for path in long_path(work / "dicom").rglob("*.dcm")]
    assert {"MR", "RTSTRUCT", "SEG", "REG"} <= {dataset.Modality for dataset in exported}
    assert {dataset.PatientID for dataset in exported} == {"P1"}
    assert len(tr.read_series(work / "nifti" / "t1.nii.gz")) == 1
    assert tr.verify(result) == []
    assert [path for path in long_path(work).rglob("*") if ".partial" in path.name or ".tr4dmri" in path.name] == []
    assert os.listdir(home / "Temp") == []


def test_an_archive_with_long_names_is_read(small_study, home):
    images = classic(np.rint(small_study.cine[0].array[None].clip(0)).astype("<u2"), small_study.cine_grid)
    with zipfile.ZipFile(home / "study.zip", "w") as archive:
        for path in save(home / "plain", images):
            archive.write(path, deep(home).relative_to(home) / path.name)
    np.testing.assert_array_equal(tr.read_volume(home / "study.zip").array, tr.read_volume(home / "plain").array)


def test_raw_data_are_written_and_reconstructed(home):
    (work := long_path(deep(home))).mkdir(parents=True)
    exhale, _ = exhale_and_inhale(blobs.write_blobs(work / "raw.h5"))
    assert blobs.centre_of_blob(exhale, blobs.STILL) == pytest.approx(blobs.STILL, abs=1)
