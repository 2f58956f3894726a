"""Working on several frames at once, in threads."""

from __future__ import annotations

import collections
import contextlib
import functools
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

T = TypeVar("T")
R = TypeVar("R")

MOST_WORKERS = 8
"""Each worker holds a frame, so more would cost memory while the disk sets the pace."""

_local = threading.local()


def thread_count() -> int:
    """The cores that this process may use, or ``NUMBA_NUM_THREADS`` where that is set."""
    asked = os.environ.get("NUMBA_NUM_THREADS", "")
    if asked.isdecimal() and int(asked) > 0:
        return int(asked)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_worker() -> bool:
    """Whether this thread works for `ordered_map`, whose threads already fill the cores."""
    return getattr(_local, "worker", False)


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


def ordered_map(function: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
    """Like ``map``, with a few items in flight. ``items`` is read on the calling thread alone."""
    workers = min(thread_count(), MOST_WORKERS)
    if workers < 2 or in_worker():
        yield from map(function, items)
        return
    pending: collections.deque[Future[R]] = collections.deque()
    with ThreadPoolExecutor(workers, "tr4dmri-frame", setattr, (_local, "worker", True)) as pool:
        try:
            for item in items:
                pending.append(pool.submit(function, item))
                if len(pending) > workers:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            for future in pending:
                future.cancel()
