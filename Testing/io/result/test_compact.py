import json
import os
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

import TR4DMRILib as tr
from Testing.io.compact_results import GRID, INNER, WIDE, motion_at, true_frame, write_compact
from Testing.io.test_publish import copies_at_each_step, files_in
from TR4DMRILib.cli.main import main

FORMAT_2 = Path(__file__).parent / "format-2-result"


def check_values(result):
    assert (result.series_names, result.times_s) == (("t1", "t2", "cine"), (0, 0.5, 1))
    for frame in range(3):
        for name in ("t1", "t2"):
            image = result.series(name)[frame]
            assert image.grid.matches(GRID)
            np.testing.assert_allclose(image.array[INNER], true_frame(name, frame)[INNER], atol=0.01)
        np.testing.assert_array_equal(result.series("cine")[frame].array, 1000 + frame)
        np.testing.assert_allclose(result.motion(frame).vectors, motion_at(WIDE.points(), frame), atol=1e-4)
        np.testing.assert_allclose(result.uncertainty(frame).array, 1 + frame, rtol=0.02)


@pytest.fixture
def folder(tmp_path):
    return Path(shutil.copytree(FORMAT_2, tmp_path / "result"))


@pytest.mark.parametrize("written", ["today", "when the format was new"])
def test_a_compact_result_opens_with_all_its_values(tmp_path, written):
    result = write_compact(tmp_path / "é out") if written == "today" else tr.Result(FORMAT_2)
    assert (result.record["format"], result.is_compact) == (2, True)
    assert {path.name for path in result.folder.glob("*.seq.nrrd")} - {"model.seq.nrrd"} == {"uncertainty-log.seq.nrrd"}
    check_values(result)
    check_values(pickle.loads(pickle.dumps(result)))


@pytest.mark.parametrize("copied", [False, True])
def test_expanding_gives_the_files_of_a_full_run_and_keeps_the_targets(folder, tmp_path, copied):
    mask = np.zeros(GRID.shape, bool)
    mask[3:5, 3:6, 4:7] = True
    path_mm = tr.track(folder, mask=tr.Volume(mask, GRID)).path_mm
    before, out = files_in(folder), tmp_path / "copy" if copied else folder
    assert main(["expand", str(folder), *["--out", str(out)] * copied, "--progress", "none"]) == 0
    result, full = tr.Result(out), write_compact(tmp_path / "full", compact=False)
    check_values(result)
    newer = dict.fromkeys(("settings", "version", "schema", "model", "uncertainty_is_calibrated"))
    newer |= dict.fromkeys(("file_checksums", "record_checksum", "unused_settings"))
    assert (result.record | newer, result.schema) == (full.record | newer, full.schema)
    (full.folder / "model.seq.nrrd").unlink()  # a released result gets its model from its fields
    assert set(os.listdir(out)) - {".gitattributes"} == {*os.listdir(full.folder), "targets", "report.html"}
    for path in full.folder.glob("*.nrrd"):
        assert (out / path.name).read_bytes().partition(b"\n\n")[0] == path.read_bytes().partition(b"\n\n")[0]
    np.testing.assert_array_equal(tr.read_targets(result)[0].path_mm, path_mm)
    assert (files_in(folder) == before) == copied
    assert files_in(tr.expand(out, out=tmp_path / "again").folder).items() <= files_in(out).items()


def test_a_kill_while_expanding_leaves_one_form_whole(folder, tmp_path, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda file: None)
    before = files_in(folder)
    with copies_at_each_step(folder, tmp_path / "kills") as copies:
        tr.expand(folder)
    assert {tr.Result(copy).is_compact for copy in copies} == {True, False}
    assert all(files_in(copy) in (before, files_in(folder)) for copy in copies)


def test_a_cancelled_or_refused_expansion_changes_nothing(folder, tmp_path):
    before = files_in(folder)
    with pytest.raises(tr.Cancelled):
        tr.expand(folder, progress=tr.Progress(is_cancelled=lambda: True))
    for out, cause in (
        (folder / "in", "within"),
        (tmp_path, "not empty"),
        (write_compact(tmp_path / "b").folder, "holds"),
    ):
        with pytest.raises(tr.InputError, match=cause):
            tr.expand(folder, out=out)
    assert (files_in(folder), len(os.listdir(folder))) == (before, len(before))


@pytest.mark.parametrize("compact", [False, True])
def test_either_form_replaces_the_other_without_leftovers(tmp_path, compact):
    write_compact(tmp_path / "a", compact=not compact)
    replaced, fresh = (write_compact(tmp_path / name, compact=compact, overwrite=True) for name in "ab")
    assert files_in(replaced.folder) == files_in(fresh.folder)


@pytest.mark.parametrize("name", ["motion.packed", "cine.packed", "t2-sharp.nrrd", "t2-link.nrrd"])
@pytest.mark.parametrize("damage", [lambda path: path.unlink(), lambda path: os.truncate(path, 600)])
def test_a_missing_or_short_file_is_named(folder, name, damage):
    damage(folder / name)
    with pytest.raises(tr.InputError, match=name):
        check_values(tr.Result(folder))


def test_frames_that_a_failed_copy_left_as_zeros_are_refused(folder):
    (folder / "motion.packed").write_bytes(bytes((folder / "motion.packed").stat().st_size))
    with pytest.raises(tr.InputError, match="frame 1 is damaged"):
        tr.Result(folder).series("t1")[1]


@pytest.mark.parametrize("item", [None, [], {"size": [1, 2]}, {"drawn": {"cubic": True}}, {"index_to_lps": "x"}])
def test_a_damaged_record_is_refused(folder, item):
    record = json.loads((folder / "result.json").read_bytes())
    record["compact"]["t2"] = record["compact"]["t2"] | item if item else item
    (folder / "result.json").write_text(json.dumps(record), encoding="utf-8")
    with pytest.raises(tr.InputError, match="t2 is damaged"):
        tr.Result(folder).series("t2")
