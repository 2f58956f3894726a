"""The worker's protocol, against small programs that stand in the command line's place."""

import shutil
import textwrap
import time

import psutil
import pytest

from Testing.scene.samples import node_ids
from TR4DMRILib.core import child
from TR4DMRILib.core.errors import Cancelled, InputError, TR4DMRIError
from TR4DMRILib.scene import job as job_module
from TR4DMRILib.scene import worker as worker_module
from TR4DMRILib.scene.job import Job
from TR4DMRILib.scene.worker import Worker

HEAD = """
import json, os, pathlib, sys, time
cancel = pathlib.Path(sys.argv[3].partition("=")[2])
def say(text): print(text, file=sys.stderr, flush=True)
def report(done, step): say(json.dumps({"progress": done, "step": step}))
"""


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Starts a job that runs the given program. ``job.folder`` is the worker's."""
    package = tmp_path / "a librâry" / "TR4DMRILib"
    package.mkdir(parents=True)
    (package / "__init__.py").touch()
    monkeypatch.setattr(child, "_LIBRARY_FOLDER", package.parent)

    def start(program):
        (package / "__main__.py").write_text(HEAD + textwrap.dedent(program), encoding="utf-8")

        def steps(progress):
            with Worker() as worker:
                job.folder = worker.folder
                worker.names[str(worker.folder / "bh.nrrd")] = "My scan"
                yield from worker.run(["command"], progress)
            return "done"

        job = Job(steps)
        return job

    return start


def poll_until(job, step):
    while job.step != step:
        assert not job.poll()
        time.sleep(0.01)


def test_progress_is_read_among_other_lines_and_a_cancel_is_cooperative(start):
    job = start("""
        say("a warning"); say("[1, 2]"); report(0.5, "Étape")
        while not cancel.exists(): time.sleep(0.01)
        sys.exit(1)
    """)
    poll_until(job, "Étape")
    assert job.fraction == 0.5
    job.cancel()
    with pytest.raises(Cancelled):
        job.wait()
    assert not job.folder.exists()


def test_a_worker_that_ignores_the_cancel_is_killed(start, monkeypatch):
    monkeypatch.setattr(worker_module, "_GRACE_S", 0.1)
    job = start("report(0.1, str(os.getpid())); time.sleep(600)")
    while not job.step.isdigit():
        assert not job.poll()
    job.cancel()
    with pytest.raises(Cancelled):
        job.wait()
    assert not psutil.pid_exists(int(job.step))
    assert [path.name for path in job.folder.iterdir()] == ["cancel"]
    shutil.rmtree(job.folder)


def test_a_refusal_names_the_node_and_not_its_temporary_file(start):
    job = start("""
        say("noise")
        say(json.dumps({"refusal": [str(cancel.with_name("bh.nrrd")), "it is flat", "Give ", ["first_frame"], " ü"]}))
        sys.exit(2)
    """)
    with pytest.raises(InputError) as caught:
        job.wait()
    assert str(caught.value) == "My scan: it is flat. Give --first-frame ü."
    assert caught.value.message(str.upper) == "My scan: it is flat. Give FIRST_FRAME ü."


KILLED_UNDER_THE_LAUNCHER = "sys.exit('error: [python-real] exit abnormally - Report the problem.')"


@pytest.mark.parametrize(
    ("program", "words"),
    [("os._exit(9)", "out of memory"), (KILLED_UNDER_THE_LAUNCHER, "out of memory"), ("1 / 0", "ZeroDivisionError")],
)
def test_a_crash_is_explained(start, program, words):
    with pytest.raises(TR4DMRIError, match=words) as caught:
        start(program).wait()
    assert "ended unexpectedly" in str(caught.value)
    assert not isinstance(caught.value, InputError)


def test_the_time_left_follows_the_pace_of_the_present_step(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(job_module.time, "monotonic", lambda: clock[0])

    def steps(progress):
        for clock[0], done, step in (
            (0, 0, "Starting"),
            (60, 0.2, "Frames"),
            (61, 0.21, "Frames"),
            (80, 0.4, "Frames"),
        ):
            progress.update(done, step)
            yield True

    job, left = Job(steps), []
    while not job.poll():
        left.append(job.seconds_left)
    assert left == [None, None, None, pytest.approx(60)]


def test_a_crashed_run_leaves_no_files_and_no_nodes(logic, nodes, start):
    start("""
        out = pathlib.Path(next(word for word in sys.argv if word.startswith("--out=")).partition("=")[2])
        out.with_name(out.name + ".partial-01234567").mkdir(parents=True)
        os._exit(9)
    """)
    before = node_ids(logic.scene)
    with pytest.raises(TR4DMRIError, match="status 9"):
        logic.reconstruct(nodes.reference, nodes.cine)
    assert list(logic.results_folder.iterdir()) == []
    assert node_ids(logic.scene) == before
