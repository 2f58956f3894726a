"""Damage to any stored file is refused, and what users may do to a result's folder is not."""

import json
import os
import shutil
import stat
import zlib
from itertools import pairwise

import numpy as np
import pytest
import SimpleITK as sitk
from hypothesis import given
from hypothesis import strategies as st

import TR4DMRILib as tr
from Testing.analysis import moving_ball
from Testing.io.compact_results import GRID, write_compact
from Testing.io.results import write_result
from Testing.methods.decisions.breathing_ball import PATH, planned_image
from Testing.released.folders import unpacked
from TR4DMRILib.analysis.tumour.targets import contoured_points, stored_outline
from TR4DMRILib.cli.main import main
from TR4DMRILib.io.images.checksums import FileSums, piece_sum
from TR4DMRILib.methods import track as tracking

MASK = tr.Volume(np.pad(np.ones((2, 3, 4), bool), 3), GRID)


def flip(path, place, bit=0):
    """Change one bit, and leave the file's times as they were, as a failing disk does. A second call undoes it."""
    before = path.stat()
    with path.open("r+b") as file:
        file.seek(place % before.st_size)
        value = file.read(1)[0]
        file.seek(-1, os.SEEK_CUR)
        file.write(bytes([value ^ 1 << bit]))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def readers(folder):
    """For each stored file, a call through which the product reads it."""
    result, frames = lambda: tr.Result(folder), range(3)

    def target():
        return tr.read_targets(folder)[0]

    def series(name):
        return lambda: list(result().series(name))

    masks = ("gtv", "itv", "itv_share", "itv_uncertainty", "occupancy", "mid_position")
    return {
        "result.json": result,
        "reference.nrrd": lambda: result().reference,
        "model.seq.nrrd": lambda: result().model,
        "uncertainty-log.seq.nrrd": lambda: [result().uncertainty(frame) for frame in frames],
        "motion.packed": lambda: [result().motion(frame) for frame in frames],
        "motion.seq.nrrd": lambda: [result().mapped("motion", frame) for frame in frames],
        **dict.fromkeys(("cine.packed", "cine.seq.nrrd"), series("cine")),
        **dict.fromkeys(("t2.seq.nrrd", "t2-sharp.nrrd", "t2-link.nrrd"), series("t2")),
        "t1.seq.nrrd": lambda: list(tr.read_series(folder / "t1.seq.nrrd")),
        "targets/G.T V.json": target,
        **{f"targets/G.T V.{kind}.nrrd": lambda kind=kind: getattr(target(), kind) for kind in masks},
        "targets/G.T V.masks.seq.nrrd": lambda: list(target().masks),
        "targets/G.T V.outline.nrrd": lambda: stored_outline(target()),
        "targets/G.T V.points.npz": lambda: contoured_points(target()),
    }


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sound")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tracking, "write_report", lambda result: None)
        tr.track(write_compact(folder / "compact"), mask=MASK, name="G.T V")
    write_compact(folder / "full", compact=False)
    shutil.copytree(folder / "compact/targets", folder / "full/targets")
    tr.expand(folder / "compact", out=folder / "expanded")
    return folder


@pytest.fixture
def folder(written, tmp_path):
    return shutil.copytree(written / "compact", tmp_path / "résult")


def warnings_of(folder):
    return [*tr.Result(folder).record["warnings"], *tr.read_targets(folder)[0].warnings]


@pytest.mark.parametrize("kind", ["compact", "full", "expanded"])
def test_one_flipped_bit_in_any_file_is_refused_by_its_reader(written, kind):
    folder, random = written / kind, np.random.default_rng(0)
    assert tr.verify(folder) == []
    for path in sorted(filter(os.path.isfile, folder.rglob("*"))):
        name, size = path.relative_to(folder).as_posix(), path.stat().st_size
        read = readers(folder).get(name, lambda: tr.verify(folder))
        read()
        end = path.read_bytes().rindex(b'"record_checksum"') - 4 if name.endswith(".json") else size
        for place in (2, 70, *random.integers(end, size=2), end - 1):
            flip(path, place, bit := int(random.integers(8)))
            with pytest.raises(tr.InputError, match=path.name):
                read()
            flip(path, place, bit)


def test_every_flipped_bit_of_a_record_is_refused_or_changes_nothing_that_is_used(tmp_path):
    path = write_result(tmp_path, count=1).folder / "result.json"
    sound, random = path.read_bytes(), np.random.default_rng(0)
    for place in random.choice(len(sound), 300, replace=False):
        path.write_bytes(sound[:place] + bytes([sound[place] ^ 1 << random.integers(8)]) + sound[place + 1 :])
        try:
            record = tr.Result(tmp_path).record
        except tr.InputError:
            continue
        assert list(record.items())[:-1] == list(json.loads(sound).items())[:-1]


def test_only_the_damaged_frame_is_refused_and_nothing_is_made_of_it(folder, tmp_path, capsys):
    sound = tr.Result(folder).motion(1).vectors
    flip(folder / "motion.packed", -9, 6)
    np.testing.assert_array_equal(tr.Result(folder).motion(1).vectors, sound)
    for words in (["expand"], ["verify"], ["export", "--format=nifti", f"--out={tmp_path / 'export'}"]):
        assert main([*words, str(folder), "--progress=none"]) == 2
        assert "motion.packed" in capsys.readouterr().err
    assert (os.listdir(tmp_path), tr.Result(folder).is_compact) == (["résult"], True)


def test_a_damaged_target_is_named_in_the_report_and_can_be_replaced(folder):
    flip(folder / "targets/G.T V.itv.nrrd", -1)
    tr.track(folder, mask=MASK, name="Other")
    assert "The target G.T V cannot be read" in (folder / "report.html").read_text(encoding="utf-8")
    tr.track(folder, mask=MASK, name="G.T V")
    assert tr.verify(folder) == []


def test_a_result_whose_record_is_damaged_can_be_overwritten(folder):
    flip(path := folder / "result.json", path.read_bytes().index(b"0.5") + 2)
    with pytest.raises(tr.InputError, match="checksum"):
        tr.Result(folder)
    assert tr.verify(write_compact(folder, overwrite=True)) == []


def test_a_file_of_another_run_or_with_changed_line_ends_or_a_lost_one_is_refused(written, tmp_path):
    folder = shutil.copytree(written / "full", tmp_path / "full")
    shutil.copy(folder / "t2.seq.nrrd", folder / "t1.seq.nrrd")
    header, _, voxels = (folder / "reference.nrrd").read_bytes().partition(b"\n\n")
    (folder / "reference.nrrd").write_bytes(header + b"\n\n" + voxels[:40] + b"\r" + voxels[40:])
    (folder / "targets/G.T V.outline.nrrd").unlink()
    for name in ("t1.seq.nrrd", "reference.nrrd", "targets/G.T V.outline.nrrd"):
        for read in (readers(folder)[name], lambda: tr.verify(folder)):
            with pytest.raises(tr.InputError, match=name.rpartition("/")[2]):
                read()


def test_the_patient_s_file_is_checked_but_may_be_edited_or_deleted(tmp_path):
    path = write_result(tmp_path).folder / "dicom-source.json"
    path.write_bytes(path.read_bytes().replace(b"Jane", b"Jand"))
    with pytest.raises(tr.InputError, match="add an empty line"):
        assert tr.Result(tmp_path).dicom_source
    path.write_bytes(path.read_bytes() + b"\n")
    assert tr.Result(tmp_path).dicom_source == {"PatientName": "Doe^Jand"}
    path.unlink()
    assert tr.Result(tmp_path).dicom_source == {}
    assert tr.verify(tmp_path) == ["dicom-source.json was deleted after it was written."]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_tidying_the_folder_is_no_damage(folder, encoding):
    before = warnings_of(folder)
    for path in folder.rglob("*.json"):
        path.write_text(json.dumps(json.loads(path.read_bytes()), indent=4), encoding=encoding, newline="\r\n")
    (folder / "targets/G.T V.csv").write_text("time_s;x_mm\n", encoding="utf-8")
    (folder / "targets/mine.json").write_text("[", encoding="utf-8")
    (folder / "label.txt").write_text("Day 1", encoding="utf-8")
    assert warnings_of(folder) == before
    assert tr.verify(folder) == ["targets/G.T V.csv was changed after it was written."]
    flip(folder / "cine.packed", -1)
    with pytest.raises(tr.InputError, match="checksum"):
        tr.Result(folder).series("cine")[2]


def test_an_edited_record_or_image_is_used_with_a_warning(folder):
    before, path = warnings_of(folder), folder / "result.json"
    path.write_bytes(path.read_bytes().replace(b'"pass"', b'"review"'))
    shutil.copy(gtv := folder / "targets/G.T V.gtv.nrrd", plain := folder.parent / "gtv.nrrd")
    sitk.WriteImage(sitk.BinaryDilate(sitk.ReadImage(plain)), plain, useCompression=True)
    shutil.copy(plain, gtv)
    assert tr.read_volume(gtv).array.sum() > MASK.array.sum()
    assert tr.Result(folder).frames[0].verdict == "review"
    assert [text.split(" was changed")[0] for text in warnings_of(folder) if text not in before] == [
        "result.json",
        "G.T V.gtv.nrrd",
    ]


def test_a_released_result_says_that_it_has_no_checksums(tmp_path):
    notes = tr.verify(unpacked("compact", tmp_path))
    assert [note.split(" has no checksums")[0] for note in notes] == ["result.json", "targets/GTV.json"]


def test_the_copy_of_a_read_only_result_can_bewritten_to(folder, tmp_path):
    paths = [*folder.rglob("*"), folder]
    for path in paths:
        path.chmod(path.stat().st_mode & ~0o222)
    copy = tr.expand(folder, out=tmp_path / "copy").folder
    for path in paths:
        path.chmod(path.stat().st_mode | stat.S_IWUSR)
    assert (copy / "targets/tables").is_dir()
    assert [path for path in copy.rglob("*") if not path.stat().st_mode & stat.S_IWUSR] == []


@pytest.mark.slow
def test_organs_margins_and_doses_are_checked(tmp_path):
    result = moving_ball.write_result(tmp_path / "result", PATH[:18])
    tr.track(result, mask=moving_ball.ball(moving_ball.GRID), drawn_on="reference")
    tr.track(result, mask=moving_ball.ball(moving_ball.GRID), organ=["1"], drawn_on="reference")
    tr.margins(result)
    tr.dose(result, dose=planned_image())
    paths = [path for part in ("organs", "margins", "doses") for path in (result.folder / part).rglob("*.*")]
    assert {path.suffix for path in paths} >= {".json", ".csv", ".nrrd"}
    for path in paths:
        flip(path, place := path.read_bytes().index(b"1") if path.suffix == ".json" else -1)
        with pytest.raises(tr.InputError, match=path.name):
            tr.verify(result)
        read = {"organs": tr.read_organs, "margins": tr.read_margins, "doses": tr.read_doses}.get(path.parent.name)
        if path.suffix == ".nrrd" or (path.suffix == ".json" and read):
            with pytest.raises(tr.InputError, match="checksum"):
                read(result) if path.suffix == ".json" else list(tr.read_series(path))
        elif path.suffix == ".json":
            assert "The distances from GTV cannot be read" in tr.write_report(result).read_text(encoding="utf-8")
        flip(path, place)


@given(st.integers(1, 20_000), st.data())
def test_a_sum_changes_with_any_byte_and_with_the_order_of_words(size, data):
    values = np.random.default_rng(size).integers(256, size=size, dtype=np.uint8)
    changed = values.copy()
    changed[data.draw(st.integers(0, size - 1))] ^= data.draw(st.integers(1, 255))
    assert piece_sum(changed) != piece_sum(values) == piece_sum(values.tobytes())
    if size >= 16:
        assert piece_sum(np.r_[values[8:16], values[:8], values[16:]]) != piece_sum(values)


def test_the_sum_is_the_one_that_stored_results_have():
    content = bytes(range(251)) * 40
    words = [int.from_bytes(content[start : start + 8], "little") for start in range(0, 8192, 8)]
    sums = [sum((2 * n + 1) * word for n, word in enumerate(words[row : row + 512])) % 2**64 for row in (0, 512)]
    assert int(piece_sum(content), 16) == zlib.crc32(b"".join(n.to_bytes(8, "little") for n in sums) + content[8192:])


@given(st.integers(1, 9), st.integers(1, 9), st.integers(0, 39), st.integers(1, 40))
def test_the_pieces_of_a_range_are_those_that_overlap_it(first, piece, start, length):
    edges = [0, *range(first, 40, piece), 40]
    every = [(begin, end, f"{n:08}") for n, (begin, end) in enumerate(pairwise(edges))]
    sums = FileSums(40, first, piece, "".join(each[2] for each in every))
    assert list(sums.pieces(start, start + length)) == [e for e in every if e[0] < start + length and e[1] > start]
