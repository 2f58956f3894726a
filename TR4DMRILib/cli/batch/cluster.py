"""The Dask cluster: a local one on loopback, or one that is already running."""

from __future__ import annotations

import contextlib
import logging
import tempfile
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError

import dask
from dask.system import CPU_COUNT
from distributed import Client, Future, KilledWorker, LocalCluster

from TR4DMRILib.cli.batch.case import Case, Outcome
from TR4DMRILib.cli.batch.worker import CaseRun, run_case
from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.progress import Progress

LOOPBACK = "127.0.0.1"
_POLL_S = 0.25
_STOP_S = 15.0


def share_cores(workers: int, cases: int, cores: int = CPU_COUNT) -> tuple[int, int]:
    """How many local workers to start, and the threads of each, so that together they fit the cores."""
    workers = max(1, min(workers, cases, cores))
    return workers, cores // workers


@contextlib.contextmanager
def local_cluster(workers: int) -> Iterator[Client]:
    """Workers that take one case at a time, and start again if they die."""
    with (
        tempfile.TemporaryDirectory(prefix="tr4dmri-", ignore_cleanup_errors=True) as scratch,
        dask.config.set({"temporary-directory": scratch}),
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            processes=True,
            host=LOOPBACK,
            protocol="tcp",
            # Dask serves health and metrics pages even without a dashboard, so their addresses are given too.
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": f"{LOOPBACK}:0"},
            worker_dashboard_address=None,
            memory_limit=0,
            silence_logs=logging.CRITICAL,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def connect(address: str) -> Client:
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)  # a lost scheduler is reported with each case
    try:
        return Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            address, f"no Dask scheduler answers ({error})", "Check the address, and that it runs"
        ) from None


def run_cases(
    client: Client, cases: Sequence[Case], job: CaseRun, progress: Progress
) -> Iterator[tuple[Case, Outcome]]:
    """Each case with its outcome, as it ends. Dask gives the case of a lost worker to another."""
    waiting = {client.submit(run_case, case, job, pure=False): case for case in cases}
    try:
        while waiting:
            progress.update(
                1 - len(waiting) / len(cases), "Waiting for workers" if _is_idle(client) else "Running cases"
            )
            time.sleep(_POLL_S)
            for future in [future for future in waiting if future.status in ("finished", "error", "cancelled")]:
                yield waiting.pop(future), _outcome(future)
    finally:
        if waiting or client.status != "running":
            _stop(job)
    progress.update(1, "Running cases")


def _is_idle(client: Client) -> bool:
    try:
        return client.status == "running" and not client.nthreads()
    except OSError:  # the scheduler is gone, and the futures will say so
        return False


def _stop(job: CaseRun) -> None:
    """Ask the running cases to end, and give them time to clear their folders."""
    job.cancel_file.touch()
    deadline = time.monotonic() + _STOP_S
    while any(path.is_dir() for path in job.work.iterdir()) and time.monotonic() < deadline:
        time.sleep(_POLL_S)


def _outcome(future: Future) -> Outcome:
    try:
        return future.result()
    except KilledWorker:
        return Outcome.failure("Every worker that took this case died. Give the workers more memory or time.")
    except CancelledError:
        return Outcome.failure("The connection to the scheduler was lost. Run the batch again.")
    except Exception as error:  # whatever one case raises, the others go on
        return Outcome("failed", f"The worker raised {error!r}.", f"The worker raised {type(error).__name__}.")
