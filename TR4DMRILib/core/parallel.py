"""Working on several frames at once, in threads."""

from __future__ import annotations

import collections
import contextlib
import functools
import importlib.util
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
BLAS_VARIABLES = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")

_local = threading.local()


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


def single_threaded_blas() -> contextlib.AbstractContextManager[object]:
    """The engine's matrix products are small, and BLAS's own threads only slow them."""
    controller = _thread_pools()
    return contextlib.nullcontext() if controller is None else controller.limit(limits=1, user_api="blas")


def blas_environment() -> dict[str, str]:
    """Variables that stand in for `single_threaded_blas` in a new process, where threadpoolctl is not installed.

    BLAS's threads spin while they wait for each other, which on a busy computer takes many times as long as the work.
    """
    return {} if importlib.util.find_spec("threadpoolctl") else dict.fromkeys(BLAS_VARIABLES, "1")


@functools.cache
def _thread_pools() -> Any:
    """Kept, because finding the loaded libraries takes longer than a live frame may."""
    try:
        from threadpoolctl import ThreadpoolController
    except ImportError:
        return None
    return ThreadpoolController()


def workers(count: int) -> ThreadPoolExecutor:
    """Threads that each keep to one core."""
    return ThreadPoolExecutor(count, "tr4dmri-frame", setattr, (_local, "worker", True))


@contextlib.contextmanager
def in_background(function: Callable[..., R], *arguments: Any) -> Iterator[Future[R]]:
    """The future of a call that goes on beside the block, or that comes before it if there is only one core."""
    with workers(1) as pool:
        future = pool.submit(function, *arguments)
        if thread_count() < 2:
            future.result()
        yield future


@dataclass(frozen=True)
class LazyMap(Generic[R]):
    """``map(function, items)``, for items that do not depend on each other and so may be worked on side by side."""

    function: Callable[[Any], R]
    items: Iterable[Any]

    def __iter__(self) -> Iterator[R]:
        return ordered_map(self.function, self.items)

    def then(self, function: Callable[[R], T]) -> LazyMap[T]:
        """With a further step for each item, on the thread that made it."""
        return LazyMap(lambda item: function(self.function(item)), self.items)


def ordered_map(function: Callable[[T], R], items: Iterable[T], ahead: int = 0) -> Iterator[R]:
    """Like ``map``, with a few items in flight. ``items`` is read on the calling thread alone.

    So many more may be done ``ahead`` of a slow one, where their outcomes are small or are all kept anyway. An item
    of a `LazyMap` stays with the thread that made it, and so in that core's cache.
    """
    count = min(thread_count(), MOST_WORKERS)
    if isinstance(items, LazyMap):
        yield from ordered_map(lambda item: function(items.function(item)), items.items, ahead)
        return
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
