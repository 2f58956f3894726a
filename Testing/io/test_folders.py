"""Folders of one file for each frame, and zip archives."""

import gc
import tempfile
import zipfile

import numpy as np
import pytest

from Testing.io.scanner_files import classic, frames_of, oblique_grid, save, voxels
from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.io import archive, limits
from TR4DMRILib.io.read import read_series
from TR4DMRILib.io.write import write_volume

GRID = oblique_grid()
CINE = voxels(3, GRID)


def write_frames(folder, names):
    for name, frame in zip(names, CINE, strict=True):
        write_volume(folder / name, Volume(frame, GRID))
    return folder


@pytest.fixture
def temporary(tmp_path, monkeypatch):
    """The folder that archives are unpacked into."""
    (tmp_path / "deep" / "temporary").mkdir(parents=True)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "deep" / "temporary"))
    return tmp_path / "deep" / "temporary"


@pytest.mark.parametrize(
    ("names", "warning"),
    [
        (["t1_frame9.nii.gz", "t1_frame10.nii.gz", "T1_Frame11.nii.gz"], ""),
        (["0.nrrd", "50.nrrd", "100.nrrd"], ""),
        (["t_9.5.nii", "t_10.nii", "t_10.5.nii"], ""),
        (["f1.nii", "f2.nii", "f4.nii"], "jump after frame 2"),
        (["exhale.nii", "inhale.nii", "mid.nii"], "not numbered"),
    ],
)
def test_frames_follow_the_natural_order_of_their_names(tmp_path, names, warning):
    write_frames(tmp_path / "cine", names)
    (tmp_path / "cine" / "notes.json").write_text("{}", encoding="utf-8")
    (tmp_path / "cine" / f"._{names[0]}").write_bytes(b"\0\5\26\7")
    series = read_series(tmp_path)
    np.testing.assert_array_equal(frames_of(series), CINE)
    assert series.times_s is None
    assert [warning in note for note in series.source.notes] == ([True] if warning else [])


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        (["t0.25.nii", "t0.5.nii", "t0.75.nii"], "decimal point"),
        (["f1.nii", "f01.nii", "f2.nii"], "same number"),
        (["f1.nii", "f2.nii", "bh.nii"], r"(?s)3 series.*f2\.nii"),
    ],
)
def test_an_unclear_order_is_refused(tmp_path, names, cause):
    with pytest.raises(InputError, match=cause):
        read_series(write_frames(tmp_path, names))


def test_a_frame_on_another_grid_or_cut_short_is_named(tmp_path):
    write_frames(tmp_path, ["f1.nii", "f2.nii", "f3.nii"])
    write_volume(tmp_path / "f2.nii", Volume(CINE[1], oblique_grid(turn=(0, 0, 0))))
    with pytest.raises(InputError, match=r"f2\.nii: its size or position"):
        read_series(tmp_path)
    (tmp_path / "f2.nii").write_bytes((tmp_path / "f1.nii").read_bytes()[:-1])
    with pytest.raises(InputError, match=r"f2\.nii: it is truncated"):
        read_series(tmp_path)


def test_an_archive_reads_as_its_folder_and_leaves_nothing_behind(tmp_path, temporary):
    files = save(tmp_path / "loose", classic(CINE, GRID))
    with zipfile.ZipFile(tmp_path / "study.zip", "w", zipfile.ZIP_DEFLATED) as packed:
        for index, file in enumerate(files):
            packed.write(file, f"Étude: 1\\{index % 2}/{'im' if index % 4 < 2 else 'IM'}{index // 4}")
    series = read_series(tmp_path / "study.zip")
    gc.collect()
    np.testing.assert_array_equal(frames_of(series), CINE)
    assert series.source.checksum() == read_series(tmp_path / "loose").source.checksum()
    del series
    gc.collect()
    assert not list(temporary.iterdir())


def test_a_broken_member_is_named_by_its_archive(tmp_path):
    with zipfile.ZipFile(tmp_path / "study.zip", "w") as packed:
        packed.writestr("a/fb.nii", b"too short")
    with pytest.raises(InputError, match=r"study\.zip.a.fb\.nii"):
        read_series(tmp_path / "study.zip")
    (tmp_path / "study.zip").write_bytes((tmp_path / "study.zip").read_bytes()[:-30])
    with pytest.raises(InputError, match="archive is truncated"):
        read_series(tmp_path / "study.zip")


@pytest.mark.parametrize("name", ["../../out", "a/../../../out", "..\\..\\out", "{absolute}"])
def test_an_archive_cannot_write_outside_its_folder(tmp_path, temporary, name):
    with zipfile.ZipFile(tmp_path / "study.zip", "w") as packed:
        packed.writestr(zipfile.ZipInfo(name.format(absolute=tmp_path / "out")), b"text")
    with pytest.raises(InputError, match=r"outside|no images"):
        read_series(tmp_path / "study.zip")
    gc.collect()
    assert [path.name for path in tmp_path.rglob("*") if path.is_file()] == ["study.zip"]


@pytest.mark.parametrize(
    ("module", "limit", "value"),
    [(limits, "MAX_FILES", 1), (limits, "MAX_UNPACKED_BYTES", 10**6), (archive, "_ALWAYS_ALLOWED", 10**6)],
)
def test_an_archive_past_a_limit_is_refused_unopened(tmp_path, temporary, monkeypatch, module, limit, value):
    with zipfile.ZipFile(tmp_path / "study.zip", "w", zipfile.ZIP_DEFLATED) as packed:
        packed.writestr("a", bytes(10**6))
        packed.writestr("b", bytes(10**6))
    monkeypatch.setattr(module, limit, value)
    monkeypatch.setattr(zipfile.ZipFile, "open", None)
    with pytest.raises(InputError, match="limit"):
        read_series(tmp_path / "study.zip")


def test_a_folder_of_too_many_files_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILES", 2)
    with pytest.raises(InputError, match="limit of 2 files"):
        read_series(write_frames(tmp_path, ["f1.nii", "f2.nii", "f3.nii"]))
