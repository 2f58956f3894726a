"""Rights, locks and paths, where Windows differs. CI also runs these under wine."""

import errno
import os
import tempfile
import threading
from pathlib import Path

import numpy as np
import pytest
import SimpleITK as sitk

import TR4DMRILib as tr
from Testing.io.compact_results import write_compact
from Testing.io.results import write_result
from TR4DMRILib.io import disk, lock
from TR4DMRILib.io.planning.itk_transform import read_itk_transform


def refuse(monkeypatch, call, folder, times=10**9):
    """The system denies a call for what lies directly in a folder, while `os.access` allows it, as on Windows."""
    real, left = getattr(os, call), iter(range(times))

    def refusing(path, *arguments, **options):
        if disk.plain_path(path).parent == folder and next(left, None) is not None:
            raise PermissionError(errno.EACCES, "Permission denied")
        return real(path, *arguments, **options)

    monkeypatch.setattr(os, call, refusing)


def test_every_turn_has_the_lock(tmp_path):
    inside, turns = [], []

    def take_turns():
        for _ in range(150):
            with lock.locked(tmp_path) as is_alone:
                inside.append(1)
                os.listdir(tmp_path)  # lets the other threads run
                turns.append(is_alone and len(inside) == 1)
                inside.pop()

    threads = [threading.Thread(target=take_turns) for _ in range(3)]
    for step in (threading.Thread.start, threading.Thread.join):
        list(map(step, threads))
    assert turns == [True] * 450


def test_a_passing_refusal_does_not_cost_the_lock(tmp_path, monkeypatch):
    refuse(monkeypatch, "open", tmp_path, times=5)
    with lock.locked(tmp_path) as is_alone:
        assert is_alone


def test_a_read_only_folder_has_no_lock_and_is_not_waited_for(tmp_path, monkeypatch):
    for call in ("open", "mkdir"):
        refuse(monkeypatch, call, tmp_path)
    monkeypatch.setattr(lock.time, "sleep", lambda seconds: pytest.fail("it waited"))
    with lock.locked(tmp_path) as is_alone:
        assert not is_alone


def test_a_folder_that_cannot_be_written_to_is_refused_before_the_work(tmp_path, monkeypatch):
    folder = write_compact(tmp_path / "result").folder
    refuse(monkeypatch, "mkdir", folder)
    with pytest.raises(tr.InputError, match="cannot be written to"):
        write_result(folder / "new" / "result")
    with pytest.raises(tr.InputError, match="Expand it into another folder"):
        tr.expand(folder)


def test_the_only_folder_that_can_be_written_to_takes_a_result(tmp_path, monkeypatch):
    (tmp_path / "mine").mkdir()
    refuse(monkeypatch, "mkdir", tmp_path)
    assert len(write_result(tmp_path / "mine").frames) == 2


@pytest.mark.parametrize("has_short_names", [True, pytest.param(False, marks=pytest.mark.windows)])
@pytest.mark.parametrize("user", ["Jürgen", "山田", pytest.param("latin-\udcfc", marks=pytest.mark.posix)])
def test_itk_reads_whatever_the_user_is_called(tmp_path, monkeypatch, user, has_short_names):
    (home := tmp_path / user).mkdir()
    values = np.arange(24, dtype=np.float32).reshape(2, 3, 4)
    sitk.WriteImage(sitk.GetImageFromArray(values), tmp_path / "image.mha")
    for suffix in ("tfm", "mat", "h5"):
        sitk.WriteTransform(sitk.TranslationTransform(3, (1, 2, 3)), str(tmp_path / f"shift.{suffix}"))
    header = "NRRD0004\ntype: float\ndimension: 3\nsizes: 4 3 2\nspacings: 1 1 1\nencoding: text\n\n"
    (tmp_path / "text.nrrd").write_text(header + " ".join(map(str, range(24))), encoding="ascii")
    files = [path.rename(home / f"{user} {path.name}") for path in sorted(tmp_path.glob("*.*"))]
    monkeypatch.setattr(tempfile, "tempdir", str(home))
    if not has_short_names:
        monkeypatch.setattr("ctypes.windll.kernel32.GetShortPathNameW", lambda *arguments: 0)
    for path in files:
        if "shift" in path.name:
            assert read_itk_transform(path).forward(np.zeros(3)).tolist() == [1, 2, 3]
        else:
            np.testing.assert_array_equal(tr.read_volume(path).array, values)
    assert len(files) == len(os.listdir(home)) == 5


@pytest.mark.windows
@pytest.mark.parametrize(
    ("start", "long"), [("C:\\", "\\\\?\\C:\\"), (r"\\host\share" "\\", r"\\?\UNC\host\share" "\\")]
)
def test_only_a_long_path_is_spelt_anew(start, long):
    name = "x" * 200
    assert disk.long_path(f"{start}a/b") == Path(f"{start}a/b")
    assert str(disk.long_path(f"{start}a/../{name}")) == str(disk.long_path(long + name)) == long + name
    assert str(disk.plain_path(long + name)) == start + name


@pytest.mark.parametrize("length", [118, 121, 230, 300])
def test_a_result_of_any_path_s_length_is_written_added_to_and_guarded(tmp_path, length):
    out = tmp_path / "é"
    while (left := length - len(str(out))) > 0:
        out = out / "x" if len(out.name) > 80 and left > 1 else out.with_name(out.name + "x")
    result = write_result(out)
    mask = result.reference.with_array(np.pad(np.ones((2, 3, 4), bool), 1))
    tr.track(out, mask=mask, name="N" * 64)
    assert tr.verify(out) == []
    with pytest.raises(tr.InputError, match="already holds a result"):
        write_result(out)
    with pytest.raises(tr.InputError, match="within the result's own folder"):
        tr.expand(out, out=out / "copy")
    with pytest.raises(tr.InputError, match="holds an input"):
        write_result(out, source=tr.read_volume(out / "reference.nrrd").source, overwrite=True)
    assert len(write_result(out, count=3, overwrite=True).frames) == 3
    assert not disk.long_path(out / "targets").exists()
