"""Run a method for each row of a table, on this machine or a Dask cluster, and summarise the results."""

from __future__ import annotations

import argparse
import importlib.util
import sys
from pathlib import Path

from TR4DMRILib.core.errors import InputError, TR4DMRIError
from TR4DMRILib.core.progress import Progress


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("cohort", type=Path, metavar="COHORT.csv", help="columns: case, command, and options by name")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="folder for the cases and the summary")
    parser.add_argument("--overwrite", action="store_true", help="run every case again, and replace any result")
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, metavar="N", help="cases at a time on this machine (default: 1)")
    where.add_argument("--scheduler", metavar="ADDRESS", help="a running Dask scheduler, such as tcp://head:8786")
    parser.add_argument(
        "--threads", type=int, metavar="N", help="for each case (default: a share of the cores; 1 with --scheduler)"
    )
    parser.add_argument("--encoding", metavar="NAME", help="of a table that is not Unicode, such as cp1250")


def run(arguments: argparse.Namespace, progress: Progress) -> int:
    from TR4DMRILib.cli.batch.case import Outcome
    from TR4DMRILib.cli.batch.cohort import read_cohort
    from TR4DMRILib.cli.batch.summary import PAGE_FILE, tally, write_summary

    for name in ("workers", "threads"):
        if (count := getattr(arguments, name)) is not None and count < 1:
            raise InputError(f"--{name}", f"{count} is too few", "Use 1 or more")
    cases, notes = read_cohort(arguments.cohort, arguments.encoding)
    for note in notes:
        print(f"Warning: {note}", file=sys.stderr)
    if not importlib.util.find_spec("distributed"):
        raise TR4DMRIError("batch", "Dask is not installed", 'In the clone, run: pip install ".[cluster]"')
    from TR4DMRILib.cli.batch.cluster import connect, local_cluster, run_cases, share_cores
    from TR4DMRILib.cli.batch.comparisons import compared
    from TR4DMRILib.cli.batch.work_folder import work_folder
    from TR4DMRILib.cli.batch.worker import CaseRun

    outcomes = {case.name: Outcome.failure(case.fault) if case.fault else Outcome("not run") for case in cases}
    runnable = [case for case in cases if not case.fault]
    workers, threads = (0, 1) if arguments.scheduler else share_cores(arguments.workers or 1, len(runnable))
    out = arguments.out.resolve()
    with (
        work_folder(out) as work,
        connect(arguments.scheduler) if arguments.scheduler else local_cluster(workers) as client,
    ):
        job = CaseRun(arguments.cohort.absolute().parent, out, work, arguments.threads or threads, arguments.overwrite)
        for case in cases:
            if case.fault:
                _show(case.name, "failed", case.fault)
        try:
            for case, outcome in run_cases(client, runnable, job, progress):
                outcomes[case.name] = outcome
                _show(case.name, outcome.status, outcome.message)
            for name, outcome in compared(cases, outcomes, out, progress.part(1, 1)):
                if outcome.message != outcomes[name].message:
                    _show(name, outcome.status, outcome.message)
                outcomes[name] = outcome
        finally:
            write_summary(out, outcomes)
    print(f"{tally(outcomes)}. See {arguments.out / PAGE_FILE}")
    return int(any(outcome.status not in ("done", "unchanged") for outcome in outcomes.values()))


def _show(name: str, status: str, message: str) -> None:
    print(f"{name}: {status}. {message}".strip(), file=sys.stderr if message else sys.stdout, flush=True)
