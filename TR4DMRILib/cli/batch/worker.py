"""Runs one case on a Dask worker.

Each command is a process of its own. That frees its memory, sets its threads before any library loads, and keeps a
crash from taking the worker. It writes into a work folder, and only the worker moves that into place. So a command
whose worker has died publishes nothing, and it stops at its next progress line, which nobody reads.
"""

from __future__ import annotations

import os
import secrets
import shutil
import subprocess
import time
from dataclasses import dataclass, replace
from pathlib import Path

from TR4DMRILib.cli.batch.case import Case, Outcome, Step
from TR4DMRILib.cli.batch.figures import figures
from TR4DMRILib.cli.batch.stamp import STAMP_FILE, fingerprint, stamped_names, whole_stamp, write_stamp
from TR4DMRILib.core.child import Child
from TR4DMRILib.core.errors import TR4DMRIError, as_flag
from TR4DMRILib.core.parallel import BLAS_VARIABLES
from TR4DMRILib.core.product import VERSION
from TR4DMRILib.io.destination import check_destination
from TR4DMRILib.io.disk import is_within
from TR4DMRILib.io.publish import publish, recover
from TR4DMRILib.io.result.reader import RECORD_FILE
from TR4DMRILib.io.result.verification import verify
from TR4DMRILib.methods.table import METHODS

THREAD_VARIABLES = ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS", *BLAS_VARIABLES)
_ATTEMPTS = 2


@dataclass(frozen=True)
class CaseRun:
    """What the cases of one run share. ``base`` is the table's folder, and ``work`` lies inside ``out``."""

    base: Path
    out: Path
    work: Path
    threads: int
    overwrite: bool = False
    version: str = VERSION

    @property
    def cancel_file(self) -> Path:
        return self.work / "cancel"


def run_case(case: Case, job: CaseRun) -> Outcome:
    if job.version != VERSION:
        return Outcome.failure(f"The worker has TR4DMRI {VERSION}, not {job.version}. Install the same on all.")
    if not (job.work.is_dir() and job.base.is_dir()):
        return Outcome.failure("The worker cannot see the table's folder or the output. Use a shared file system.")
    if job.cancel_file.exists():
        return Outcome("not run")
    attempt = job.work / secrets.token_hex(4)
    try:
        attempt.mkdir()
        return _run(case, job, attempt / "result")
    except TR4DMRIError as error:
        return Outcome("failed", str(error), f"The case's folder: {error.cause}. {error.remedy}.")
    except OSError as error:
        return Outcome("failed", str(error), f"A file could not be read or written ({error.strerror}).")
    finally:
        shutil.rmtree(attempt, ignore_errors=True)


def _run(case: Case, job: CaseRun, staged: Path) -> Outcome:
    folder = job.out / case.name
    recover(folder)
    current = fingerprint(case, job.base, job.out)
    if not job.overwrite and (stamp := whole_stamp(folder, current)):
        try:
            verify(folder)
            return Outcome("unchanged", figures=figures(folder, stamp["seconds"]))
        except TR4DMRIError:
            pass  # a file of the result is damaged, so the case runs again
    _check_folder(folder, case, job)
    started = time.monotonic()
    failure = next(filter(None, (_run_step(step, job, staged) for step in case.steps)), None)
    if failure and (failure.status == "not run" or not (staged / RECORD_FILE).exists()):
        return failure
    # If only a later step failed, the result is kept: it is what the user needs in order to choose a better seed.
    seconds = time.monotonic() - started
    write_stamp(staged, None if failure else current, seconds)
    found = figures(staged, seconds)
    publish(staged, folder, _check_folder(folder, case, job))
    return replace(failure or Outcome("done"), figures=found)


def _check_folder(folder: Path, case: Case, job: CaseRun) -> list[str]:
    """The names to replace. A batch replaces its own results, whole or not, and others only when told to."""
    inputs = case.input_paths(job.base)
    if not (folder / STAMP_FILE).exists() or any(is_within(path, folder) for path in inputs):
        return check_destination(folder, job.overwrite or (folder / STAMP_FILE).exists(), inputs)
    return stamped_names(folder)


def _run_step(step: Step, job: CaseRun, result: Path) -> Outcome | None:
    """None on success. A command that ends without a word was killed, and gets another go."""
    for _ in range(_ATTEMPTS):
        if job.cancel_file.exists() or not job.work.is_dir():
            return Outcome("not run")
        threads = dict.fromkeys(THREAD_VARIABLES, str(job.threads))
        child = Child(step.command_line(result), job.cancel_file, subprocess.PIPE, folder=job.base, environment=threads)
        with child.process as process:
            for line in process.stderr or ():
                child.hear(line)
        if (status := process.returncode) == 0:
            return None
        if job.cancel_file.exists():
            return Outcome("not run")
        if child.error is not None:
            log = [] if status == 2 else child.log  # a fault in the program comes with its traceback
            return Outcome("failed", "\n".join([*log, str(child.error)]), _in_columns(child.error, step))
        if step.command in METHODS:
            shutil.rmtree(result, ignore_errors=True)
    reason = f"{step.command} was killed or crashed, with status {status}. If memory ran out, use fewer workers."
    return Outcome("failed", "\n".join([*child.log, reason]), reason)


def _in_columns(error: TR4DMRIError, step: Step) -> str:
    """The failure with the table's columns in place of settings and paths, which may name a patient."""
    inputs = sorted(((str(Path(path)), option) for option, path in step.inputs), key=lambda pair: -len(pair[0]))
    word = error.subject.partition(" ")[0].lstrip("-")
    other = word if as_flag(word) in {argument.partition("=")[0] for argument in step.arguments} else step.command
    subject = next((option for path, option in inputs if path in error.subject), other)
    plain = error.renamed({path: option for path, option in inputs if os.sep in path or Path(path).suffix})
    return TR4DMRIError(subject, plain.cause, *plain.advice).message(str)
