import json
import os
import subprocess
import sys

import nibabel
import numpy as np
import pytest

from Testing.io.scanner_files import classic, frames_of, oblique_grid, save, voxels
from TR4DMRILib.cli.main import main
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.io.read import read_series
from TR4DMRILib.io.write import write_volume

GRID = oblique_grid()
CINE = voxels(3, GRID)


@pytest.fixture
def study(tmp_path):
    save(tmp_path / "study", classic(CINE[:1], GRID, number=2, SeriesDescription="THRIVE"))
    save(tmp_path / "study", classic(CINE, GRID, number=3))
    save(tmp_path / "study", classic(CINE, GRID, number=4))[5].unlink()
    return str(tmp_path / "study")


def test_inspect_lists_each_series_and_names_no_patient(study, capsys):
    assert main(["inspect", study]) == 0
    printed = capsys.readouterr().out
    rows = [" ".join(line.split()) for line in printed.splitlines()]
    assert rows[1:3] == [
        "2 THRIVE DICOM axial 6 x 5 x 4 1.5 x 2 x 3 1 - BH",
        "3 DICOM axial 6 x 5 x 4 1.5 x 2 x 3 3 every 0.5 s cine",
    ]
    assert "missing from frame 2 of 3" in rows[-1]
    assert "Phantom" not in printed
    assert main(["inspect", study, "--json"]) == 0
    assert [one.get("times_s") for one in json.loads(capsys.readouterr().out)] == [None, [0, 0.5, 1], None]
    assert main(["inspect", f"{study}#4"]) == 2


def test_convert_writes_the_chosen_series(study, tmp_path):
    assert main(["convert", study, str(tmp_path / "fb.nii.gz"), "--series", "3"]) == 0
    image = nibabel.load(tmp_path / "fb.nii.gz")
    np.testing.assert_array_equal(image.get_fdata().T, CINE)
    np.testing.assert_allclose(np.diag([-1, -1, 1, 1]) @ image.affine, GRID.affine, atol=1e-4)
    assert (image.header.get_zooms()[3], image.header.get_xyzt_units()) == (0.5, ("mm", "sec"))
    assert main(["convert", f"{study}#3", str(tmp_path / "fb.seq.nrrd"), "--frame-interval", "2"]) == 0
    np.testing.assert_array_equal(frames_of(read_series(tmp_path / "fb.seq.nrrd")), CINE)
    assert read_series(tmp_path / "fb.seq.nrrd").times_s == (0, 2, 4)


@pytest.mark.parametrize(
    ("choice", "out", "cause"),
    [
        ("", "a.nii", "3 series"),
        ("#4", "a.nii", "missing"),
        ("#2", "a.png", "cannot be written"),
        ("#2", "old.nii", "exists"),
    ],
)
def test_convert_refuses_and_writes_nothing(study, tmp_path, capsys, choice, out, cause):
    (tmp_path / "old.nii").write_bytes(b"old")
    assert main(["convert", study + choice, str(tmp_path / out)]) == 2
    assert cause in capsys.readouterr().err
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir() if path.is_file()} == {"old.nii": b"old"}


@pytest.mark.parametrize("buffering", [[], ["-u"]])
def test_output_into_a_closed_pipe_ends_quietly_with_the_work_done(tmp_path, buffering):
    write_volume(tmp_path / "in.nii", Volume(np.ones((4, 5, 6), np.float32), oblique_grid()))
    unread, pipe = os.pipe()
    os.close(unread)
    command = [sys.executable, *buffering, "-m", "TR4DMRILib", "convert", tmp_path / "in.nii", tmp_path / "out.nrrd"]
    done = subprocess.run([*command, "--progress=none"], stdout=pipe, stderr=subprocess.PIPE, check=False)
    os.close(pipe)
    assert (done.returncode, done.stderr, (tmp_path / "out.nrrd").exists()) == (0, b"", True)
