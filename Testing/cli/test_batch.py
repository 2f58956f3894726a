import csv
import os
import shutil
import time
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import unquote
from xml.etree import ElementTree

import numpy as np
import psutil
import pytest

from TR4DMRILib.cli.batch import worker
from TR4DMRILib.cli.batch.case import Case, Outcome, Step
from TR4DMRILib.cli.batch.cluster import local_cluster, share_cores
from TR4DMRILib.cli.batch.cohort import read_cohort
from TR4DMRILib.cli.batch.stamp import _files, fingerprint, whole_stamp
from TR4DMRILib.cli.batch.summary import write_summary
from TR4DMRILib.cli.batch.work_folder import work_folder
from TR4DMRILib.cli.main import main
from TR4DMRILib.core import child
from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.volume import Series, Volume
from TR4DMRILib.io.result.reader import Result
from TR4DMRILib.io.write import write_series, write_volume

SHIFTS_MM = (0, 3, 6)
COHORT = "case;bh;fb;seed\n=Zoë #1;Doe J/bh.nrrd;Doe J/fb.seq.nrrd;0 0 0\nlost;Roe R/bh.nrrd;Doe J/fb.seq.nrrd\n"
HOLD_IN_MID_CASE = """
import os, pathlib, sys, time

def hold(event, arguments, waiting=[pathlib.Path(__file__).with_name(f"{os.getpid()}.held")]):
    if event == "open" and waiting and str(arguments[0]).endswith("t1.seq.nrrd"):
        sign, deadline = waiting.pop(), time.monotonic() + 600
        sign.touch()
        while sign.exists() and time.monotonic() < deadline:
            time.sleep(0.02)

if os.environ.get("TR4DMRI_CHILD"):
    sys.addaudithook(hold)
"""
"""Stops each command where it begins to write frames, until the test removes the file named after its process."""


def body(grid, shift_mm):
    points = grid.points() + np.array([0, 0, shift_mm])
    distance = np.linalg.norm(points, axis=-1)
    texture = 20 * np.sin(points / 7).sum(axis=-1)
    return ((200 + texture) / (1 + np.exp(distance - 42)) + 500 / (1 + np.exp(distance - 12))).astype(np.float32)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("étude 1")
    fine, coarse = Grid.centred((36, 36, 36), 3), Grid.centred((22, 22, 22), 5)
    write_volume(folder / "Doe J" / "bh.nrrd", Volume(body(fine, 0), fine))
    frames = Series.from_arrays([body(coarse, shift) for shift in SHIFTS_MM], coarse, (0, 0.5, 1))
    write_series(folder / "Doe J" / "fb.seq.nrrd", frames)
    (folder / "cohort.csv").write_text(COHORT, encoding="utf-8")
    return folder


@pytest.fixture(scope="module")
def cluster():
    with local_cluster(2) as client:
        yield client


def batch(table, out, *options):
    return main(["batch", str(table), "--out", str(out), "--progress", "none", *options])


def summary(out):
    with (out / "summary.csv").open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def first_run(study):
    return batch(study / "cohort.csv", study / "out", "--workers", "2"), study / "out"


@pytest.mark.slow
def test_a_bad_case_does_not_stop_the_rest_and_the_summary_tells_both(first_run):
    status, out = first_run
    good, bad = summary(out)
    assert (status, good["status"], bad["status"]) == (1, "done", "failed")
    assert {path.name for path in out.iterdir()} == {"=Zoë #1", "summary.csv", "summary.html"}
    assert float(good["range_si_mm"]) == pytest.approx(6, abs=1)
    assert float(good["tissue_motion_mm"]) == pytest.approx(6, abs=1.5)
    assert sum(int(good[verdict]) for verdict in ("pass", "review", "fail")) == 3
    assert bad["message"].startswith("bh: ")
    page = (out / "summary.html").read_text(encoding="utf-8")
    assert "oe " not in page
    (link,) = ElementTree.fromstring(page[page.index("<table") : page.index("</table>") + 8]).iter("a")
    assert (out / unquote(link.get("href"))).is_file()


@pytest.mark.slow
def test_a_second_run_skips_what_is_whole_even_if_the_cohort_was_moved(study, first_run, cluster, tmp_path):
    moved = shutil.copytree(study, tmp_path / "moved", copy_function=shutil.copy)
    (moved / "cohort.csv").write_text(COHORT.partition("lost")[0], encoding="utf-8")
    report = moved / "out" / "=Zoë #1" / "report.html"
    written = report.stat().st_mtime_ns
    assert batch(moved / "cohort.csv", moved / "out", "--scheduler", cluster.scheduler.address) == 0
    assert summary(moved / "out") == [summary(first_run[1])[0] | {"status": "unchanged"}]
    assert report.stat().st_mtime_ns == written


@pytest.mark.slow
def test_a_changed_option_input_or_result_is_noticed(study, first_run, tmp_path):
    moved = shutil.copytree(study, tmp_path / "moved")
    folder = moved / "out" / "=Zoë #1"

    def is_skipped(text=COHORT):
        (moved / "cohort.csv").write_text(text, encoding="utf-8")
        return whole_stamp(folder, fingerprint(read_cohort(moved / "cohort.csv")[0][0], moved, moved / "out"))

    assert not is_skipped(COHORT.replace("0 0 0", "0 0 1"))
    for path, change in [
        (moved / "Doe J" / "bh.nrrd", lambda data: data[:-1] + b"\1"),
        (folder / "t1.seq.nrrd", lambda data: data[:-1]),
        (folder / "targets" / "GTV.csv", None),
    ]:
        assert is_skipped()
        before = path.read_bytes()
        path.write_bytes(change(before)) if change else path.unlink()
        assert not is_skipped()
        path.write_bytes(before)


def wait_for(condition):
    deadline = time.monotonic() + 600
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.slow
def test_a_worker_killed_in_mid_case_loses_nothing_and_leaves_nothing_half_written(
    study, first_run, tmp_path, monkeypatch
):
    out = shutil.copytree(first_run[1], tmp_path / "out")
    folder = out / "=Zoë #1"
    (folder / "my notes.txt").write_bytes(b"keep")
    earlier = (folder / "result.json").read_bytes()
    table = study / "changed.csv"
    table.write_text("case,bh,fb,frame_interval\n=Zoë #1,Doe J/bh.nrrd,Doe J/fb.seq.nrrd,2\n", encoding="utf-8")
    (tmp_path / "sitecustomize.py").write_text(HOLD_IN_MID_CASE)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)

    def held():
        assert not running.done()
        return next(tmp_path.glob("*.held"), None)

    with ThreadPoolExecutor() as pool, local_cluster(2) as cluster:
        running = pool.submit(batch, table, out, "--scheduler", cluster.scheduler.address)
        first = wait_for(held)
        command = psutil.Process(int(first.stem))
        assert {command.environ()[name] for name in worker.THREAD_VARIABLES} == {"1"}
        assert command.ppid() in cluster.run(os.getpid).values()
        command.parent().kill()
        first.unlink()
        wait_for(lambda: has_ended(command))
        second = wait_for(held)
        assert (folder / "result.json").read_bytes() == earlier
        second.unlink()
        assert running.result() == 0
    result = Result(folder)
    assert result.times_s == (0, 2, 4)
    np.testing.assert_allclose(
        result.series("t1")[2].array, Result(first_run[1] / folder.name).series("t1")[2].array, atol=1
    )
    assert {path.name for path in out.iterdir()} == {folder.name, "summary.csv", "summary.html"}
    assert (folder / "my notes.txt").exists()
    assert not (folder / "targets").exists()


def test_a_local_cluster_listens_on_loopback_only(cluster):
    processes = [psutil.Process(pid) for pid in (os.getpid(), *cluster.run(os.getpid).values())]
    listening = [one for process in processes for one in process.net_connections() if one.status == psutil.CONN_LISTEN]
    assert len(listening) >= 3
    assert {one.laddr.ip for one in listening} == {"127.0.0.1"}


@pytest.mark.parametrize(
    ("asked", "cases", "shares"), [(1, 9, (1, 8)), (3, 9, (3, 2)), (20, 99, (8, 1)), (4, 2, (2, 4))]
)
def test_workers_share_the_cores(asked, cases, shares):
    assert share_cores(asked, cases, cores=8) == shares


def test_a_folder_that_no_batch_made_is_left_alone(tmp_path):
    (tmp_path / "a").mkdir()
    (tmp_path / "a" / "scan.dcm").write_bytes(b"keep")
    outcome = worker.run_case(Case("a", (Step("radial", ()),)), worker.CaseRun(tmp_path, tmp_path, tmp_path, 1, True))
    assert (outcome.status, "not empty" in outcome.reason) == ("failed", True)
    assert (tmp_path / "a" / "scan.dcm").exists()


def test_one_batch_at_a_time_uses_a_folder_and_clears_what_a_killed_one_left(tmp_path):
    left = tmp_path / ".unfinished" / "run-0"
    left.mkdir(parents=True)
    with work_folder(tmp_path) as work:
        with pytest.raises(InputError, match="another batch"), work_folder(tmp_path):
            pass
        assert (work.is_dir(), left.exists()) == (True, False)
    assert list(tmp_path.iterdir()) == []


def test_names_and_messages_stay_text(tmp_path):
    names = ["=1+1", "+1", "-1", "@x", "a;=1+1", "a&lt"]
    write_summary(tmp_path, {name: Outcome.failure("<script>") for name in names})
    assert [row["case"] for row in summary(tmp_path)] == ["'=1+1", "'+1", "'-1", "'@x", "a;'=1+1", "a&lt"]
    page = (tmp_path / "summary.html").read_text(encoding="utf-8")
    assert ("<script>" in page, "a&amp;lt" in page) == (False, True)


def test_a_command_that_is_killed_gets_one_more_go(tmp_path, tmp_path_factory, monkeypatch):
    library = tmp_path_factory.mktemp("library")
    (library / "TR4DMRILib.py").write_text(f"open({str(library / 'calls')!r}, 'a').write('x'); raise SystemExit(9)")
    monkeypatch.setattr(child, "_LIBRARY_FOLDER", library)
    outcome = worker.run_case(Case("a", (Step("radial", ()),)), worker.CaseRun(tmp_path, tmp_path, tmp_path, 1))
    assert ((library / "calls").read_text(), outcome.status, "was killed" in outcome.reason) == ("xx", "failed", True)
    assert list(tmp_path.iterdir()) == []


def test_a_cancelled_run_says_which_cases_did_not_run(study, cluster, tmp_path):
    options = ("--scheduler", cluster.scheduler.address, "--cancel-file", str(study / "cohort.csv"))
    assert batch(study / "cohort.csv", tmp_path, *options) == 1
    assert [row["status"] for row in summary(tmp_path)] == ["not run", "not run"]
    assert {path.name for path in tmp_path.iterdir()} == {"summary.csv", "summary.html"}


@pytest.mark.parametrize(("name", "content"), [("IM1", bytes(128) + b"DICM"), ("scan.mhd", b"ElementDataFile = x")])
def test_a_slice_or_a_header_stands_for_the_files_beside_it(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    (tmp_path / "x").write_bytes(b"voxels")
    assert {file.name for file in _files(tmp_path / name, tmp_path / "out")} == {name, "x"}


@pytest.mark.slow
def test_a_cohort_gets_organs_margins_doses_and_a_comparison(study, tmp_path):
    grid = Grid.centred((36, 36, 36), 3)
    organ = np.linalg.norm(grid.points() - (28, 0, 0), axis=-1) < 8
    write_volume(study / "organ.nrrd", Volume(organ, grid))
    write_volume(study / "gy.nrrd", Volume(50 * np.exp(-np.sum(grid.points() ** 2, axis=-1) / 2000), grid))
    row = ";Doe J/bh.nrrd;Doe J/fb.seq.nrrd;0 0 0;organ.nrrd;Cord;yes;gy.nrrd;P1\n"
    (study / "decide.csv").write_text(f"case;bh;fb;seed;mask;organ;margins;dose;compare\nplan{row}day 1{row}")
    assert main(["batch", str(study / "decide.csv"), "--out", str(tmp_path), "--progress", "none"]) == 0
    with (tmp_path / "summary.csv").open(encoding="utf-8-sig") as file:
        _, later = csv.DictReader(file)
    assert (later["nearest_organ"], float(later["nearest_organ_mm"])) == ("Cord", pytest.approx(8, abs=2))
    assert float(later["ptv_itv_ml"]) > float(later["itv_ml"])
    assert 35 < float(later["d95_accumulated_gy"]) < float(later["d95_planned_gy"]) < 50
    assert (float(later["baseline_shift_mm"]), float(later["inside_itv_percent"])) == (pytest.approx(0, abs=0.1), 100)
    assert "day 1 against plan" in (tmp_path / later["comparison"]).read_text(encoding="utf-8")
