"""Working on several frames at once, in threads."""

from __future__ import annotations

import collections
import contextlib
import functools
import math
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any, Generic, TypeVar

T = TypeVar("T")
R = TypeVar("R")

MOST_WORKERS = 8
"""Each worker holds a frame, so more would cost memory while the disk sets the pace."""
FRAMES_AHEAD = 2
"""So many finished frames may wait for the disk before the workers do."""

_local = threading.local()
_busy_aside: set[int] = set()


def thread_count() -> int:
    """The cores that this process may use, within any container's quota, or ``NUMBA_NUM_THREADS`` where that is set."""
    asked = os.environ.get("NUMBA_NUM_THREADS", "")
    if asked.isdecimal() and int(asked) > 0:
        return int(asked)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores, cpu_quota() or cores)


@functools.cache
def cpu_quota(root: Path = Path("/")) -> int | None:
    """The tightest quota of this process's Linux control groups, of either version, in cores rounded up."""
    try:
        lines = (root / "proc/self/cgroup").read_text(encoding="utf-8", errors="replace").splitlines()
    except OSError:
        return None
    quotas = []
    for line in lines:
        controllers, _, group = line.partition(":")[2].partition(":")
        if controllers and "cpu" not in controllers.split(","):
            continue
        names = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if controllers else ("cpu.max",)
        # A container may see its own group as the top one, under a name that is the host's.
        inner = PurePosixPath(group.lstrip("/"))
        for level in (inner, *inner.parents):
            folder = root / "sys/fs/cgroup" / controllers / level
            with contextlib.suppress(OSError, ValueError):  # no such level, or "max"
                allowed, period = map(int, " ".join((folder / name).read_text("ascii") for name in names).split())
                if allowed > 0 and period > 0:
                    quotas.append(math.ceil(allowed / period))
    return min(quotas, default=None)


def in_worker() -> bool:
    """Whether this thread works for `ordered_map`, whose threads already fill the cores."""
    return getattr(_local, "worker", False)


def busy_aside() -> int:
    """How many cores are taken by jobs of `aside` that keep to one."""
    return len(_busy_aside)


def single_threaded_blas() -> contextlib.AbstractContextManager[object]:
    """The engine's matrix products are small, and BLAS's own threads only slow them."""
    controller = _thread_pools()
    return contextlib.nullcontext() if controller is None else controller.limit(limits=1, user_api="blas")


@functools.cache
def _thread_pools() -> Any:
    """Kept, because finding the loaded libraries takes longer than a live frame may."""
    try:
        from threadpoolctl import ThreadpoolController
    except ImportError:
        return None
    return ThreadpoolController()


@contextlib.contextmanager
def aside() -> Iterator[Callable[[Callable[[], Any]], Callable[[], Any]]]:
    """Gives ``start(job)``, which returns what waits for the job's outcome. Jobs run in turn, beside the caller.

    With one core, a job runs when its outcome is first asked for. Jobs that have not begun end with the block.
    """
    if thread_count() < 2:
        yield functools.cache
        return
    # Of two cores the jobs take one. Ended sooner, they would leave it idle where the caller cannot split its work.
    pool = workers(1) if thread_count() == 2 else ThreadPoolExecutor(1, "tr4dmri-aside")

    def counted(job: Callable[[], Any]) -> Any:
        if in_worker():
            _busy_aside.add(threading.get_ident())
        try:
            return job()
        finally:
            _busy_aside.discard(threading.get_ident())

    try:
        yield lambda job: pool.submit(counted, job).result
    finally:
        pool.shutdown(cancel_futures=True)


@contextlib.contextmanager
def on_one_core(wanted: bool = True) -> Iterator[None]:
    """Keep this thread's work to one core, while the others are known to be busy."""
    before = in_worker()
    _local.worker = before or wanted
    try:
        yield
    finally:
        _local.worker = before


def workers(count: int) -> ThreadPoolExecutor:
    """Threads that each keep to one core."""
    return ThreadPoolExecutor(count, "tr4dmri-frame", setattr, (_local, "worker", True))


def ordered_map(function: Callable[[T], R], items: Iterable[T], ahead: int = 0) -> Iterator[R]:
    """Like ``map``, with a few items in flight. ``items`` is read on the calling thread alone.

    So many more may be done ``ahead`` of a slow one, where their outcomes are small or are all kept anyway.
    """
    count = min(thread_count(), MOST_WORKERS)
    if count < 2 or in_worker():
        yield from map(function, items)
        return
    pending: collections.deque[Future[R]] = collections.deque()
    with workers(count) as pool:
        try:
            for item in items:
                pending.append(pool.submit(function, item))
                if len(pending) > count + ahead:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            for future in pending:
                future.cancel()


@dataclass(frozen=True)
class Mapped(Generic[R]):
    """An `ordered_map` that has not begun, so that `further` can add to its threads' work."""

    function: Callable[[Any], R]
    items: Iterable[Any]

    def __iter__(self) -> Iterator[R]:
        return ordered_map(self.function, self.items)


def further(function: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
    """As `ordered_map`. An item that is `Mapped` stays with the thread that made it, and so in that core's cache."""
    if isinstance(items, Mapped):
        return ordered_map(lambda item: function(items.function(item)), items.items, FRAMES_AHEAD)
    return ordered_map(function, items)
