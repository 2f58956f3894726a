import errno
import json
import os
import pickle
import shutil
import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from Testing.io.results import CINE_GRID, GRID, REFERENCE, SOURCE, frame, write_result
from Testing.io.scanner_files import frames_of, oblique_grid
from TR4DMRILib.core.errors import Cancelled, InputError, TR4DMRIError
from TR4DMRILib.core.field import Field
from TR4DMRILib.core.reconstruction import Frame, FrameRecord
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.io.result import writer as result_writer
from TR4DMRILib.io.result.reader import Result

FORMAT_1 = Path(__file__).parent / "format-1-result"


def contents(folder):
    return {path.relative_to(folder): path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def frames_then(action):
    yield frame(0)
    action()
    yield frame(1)


@pytest.mark.parametrize("written", ["today", "by the first release"])
def test_a_result_opens_with_all_its_values(tmp_path, written):
    result = write_result(tmp_path / "new" / "é out") if written == "today" else Result(FORMAT_1)
    assert (result.method, result.cyclic, result.times_s) == ("reconstruct", False, (0, 0.5))
    assert result.series_names == ("t1", "t2", "cine")
    assert result.frames[1] == FrameRecord(0.5, "pass", (), {"vic": 0.5, "ccc": None})
    assert result.reference.grid.matches(GRID)
    assert result.motion(1).grid.matches(CINE_GRID)
    np.testing.assert_array_equal(frames_of(result.series("t2")), [REFERENCE.array, REFERENCE.array + 1])
    np.testing.assert_array_equal(result.mapped("t1", 1), REFERENCE.array + 1)
    np.testing.assert_array_equal(result.motion(-1).vectors[1, 1, 1], (1, 2, 3))
    np.testing.assert_array_equal(result.mapped("motion", 1), result.motion(1).vectors)
    assert result.dicom_source == {"PatientName": "Doe^Jane"}
    assert result.record["warnings"] == ["bh: A note."]
    assert pickle.loads(pickle.dumps(result)).frames == result.frames


def test_an_output_is_not_kept_again_as_the_image_to_compare_it_with(tmp_path):
    phases = [Frame({"phases": REFERENCE}, Field.zero(GRID), observed=REFERENCE)] * 2
    assert write_result(tmp_path, phases).series_names == ("phases",)


def test_only_the_dicom_source_file_names_the_patient(tmp_path):
    write_result(tmp_path)
    assert [str(name) for name, data in contents(tmp_path).items() if b"Doe" in data] == ["dicom-source.json"]


def test_nothing_looks_whole_while_frames_are_written(tmp_path):
    seen = []
    write_result(tmp_path / "out", frames_then(lambda: seen.extend(path.name for path in tmp_path.rglob("*"))))
    assert "t1.seq.nrrd" in seen
    assert not {"out", "result.json"} & set(seen)
    assert [path.name for path in tmp_path.iterdir()] == ["out"]


def test_overwriting_replaces_the_result_and_keeps_the_users_own_files(tmp_path):
    write_result(tmp_path)
    (tmp_path / "targets").mkdir()
    (tmp_path / "notes.txt").write_text("mine", encoding="utf-8")
    with pytest.raises(InputError, match="--overwrite"):
        write_result(tmp_path)
    write_result(tmp_path, [frame(0, ["t1"])], count=1, source=replace(SOURCE, dicom={}), overwrite=True)
    names = {"result.json", "reference.nrrd", "t1.seq.nrrd", "cine.seq.nrrd", "motion.seq.nrrd", "notes.txt"}
    assert {path.name for path in tmp_path.iterdir()} == {*names, "model.seq.nrrd"}


@pytest.mark.parametrize(
    ("fault", "expected", "message"),
    [(Cancelled(), Cancelled, None), (OSError(errno.ENOSPC, "No space"), TR4DMRIError, "the disk is full")],
)
def test_a_failed_run_leaves_the_earlier_result_and_nothing_else(tmp_path, monkeypatch, fault, expected, message):
    write_result(tmp_path / "out", count=3)
    before = contents(tmp_path)

    def refuse(*arguments):
        raise fault

    frames = frames_then(lambda: monkeypatch.setattr(result_writer, "write_voxels", refuse))
    with pytest.raises(expected, match=message):
        write_result(tmp_path / "out", frames, overwrite=True)
    assert contents(tmp_path) == before


def test_a_result_with_too_few_frames_is_not_published(tmp_path):
    with pytest.raises(ValueError, match="not 2 in number"):
        write_result(tmp_path / "out", [frame(0)])
    assert not contents(tmp_path)


def test_both_results_survive_if_a_file_of_the_earlier_is_in_use(tmp_path, monkeypatch):
    write_result(tmp_path / "out", count=3)
    before, rename = contents(tmp_path / "out"), os.replace

    def locked(path, target):
        if path.name == "t1.seq.nrrd":
            raise PermissionError(errno.EACCES, "In use")
        return rename(path, target)

    monkeypatch.setattr(os, "replace", locked)
    with pytest.raises(TR4DMRIError, match=r"In use.*kept in .*out\.new-"):
        write_result(tmp_path / "out", overwrite=True)
    assert contents(tmp_path / "out") == before
    assert len(Result(*tmp_path.glob("out.*")).series("t1")) == 2


def test_too_little_space_is_refused_at_the_first_frame(tmp_path, monkeypatch):
    usage = shutil.disk_usage(tmp_path)._replace(free=10**7)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: usage)
    with pytest.raises(InputError, match="too little space"):
        write_result(tmp_path / "out", frames_then(pytest.fail), count=5000)
    assert not contents(tmp_path)


def test_other_folders_and_folders_with_inputs_are_never_replaced(tmp_path):
    write_result(tmp_path / "result")
    (tmp_path / "other").mkdir()
    (tmp_path / "other" / "result.json").write_text('{"format": 1}', encoding="utf-8")
    before = contents(tmp_path)
    with pytest.raises(InputError, match="not a result"):
        write_result(tmp_path / "other", overwrite=True)
    with pytest.raises(InputError, match="a file, not a folder"):
        write_result(tmp_path / "other" / "result.json" / "out", overwrite=True)
    with pytest.raises(InputError, match="holds an input"):
        write_result(
            tmp_path / "result", source=replace(SOURCE, label=f"{tmp_path}/result/reference.nrrd"), overwrite=True
        )
    assert contents(tmp_path) == before


def test_a_result_that_another_run_finished_meanwhile_is_kept(tmp_path):
    with pytest.raises(TR4DMRIError, match="already holds"):
        write_result(tmp_path / "out", frames_then(lambda: write_result(tmp_path / "out", count=3)))
    assert len(Result(tmp_path / "out").frames) == 3


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format": 4}, "newer TR4DMRI"),
        ({"format": None}, "not the record"),
        ({"frames": [{}]}, "damaged"),
        ({"frames": [{"time_s": 0, "verdict": "pass"}]}, "has 2 frames, but result.json lists 1"),
    ],
)
def test_a_newer_or_damaged_record_is_refused(tmp_path, change, cause):
    record = write_result(tmp_path).record
    (tmp_path / "result.json").write_text(json.dumps(record | change), encoding="utf-8")
    with pytest.raises(InputError, match=cause):
        Result(tmp_path).series("t1")


def test_memory_does_not_grow_with_the_frames(tmp_path):
    grid = oblique_grid((20, 40, 40))
    image = Volume(np.ones(grid.shape, np.float32), grid)
    frames = (Frame({"t1": image.with_array(image.array * index)}, Field.zero(CINE_GRID)) for index in range(200))
    tracemalloc.start()
    result = write_result(tmp_path, frames, count=200, reference=image)
    total = sum(one.array[0, 0, 0] for one in result.series("t1"))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert total == sum(range(200))
    assert peak < 12 * image.array.nbytes
