"""How kernels are compiled and threaded. Only modules of numba kernels import this."""

from __future__ import annotations

import contextlib
import hashlib
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock

from TR4DMRILib.core.parallel import in_worker, thread_count

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS = {"fastmath": {"contract", "reassoc", "nsz", "arcp", "afn"}, "error_model": "numpy", "no_cfunc_wrapper": True}
_MOST_THREADS = 256
_pools: dict[int, ThreadPoolExecutor] = {}


class _OptionalCache(FunctionCache):
    """A cache that is damaged or cannot be saved, as on a full disk or under too long a path, only costs time."""

    def load_overload(self, *arguments: Any) -> Any:
        with contextlib.suppress(Exception):
            return super().load_overload(*arguments)

    def save_overload(self, *arguments: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(*arguments)


def jit(function: F) -> F:
    """Compile at first use, release the interpreter lock, and cache on disk if any cache folder is writable."""
    kernel = numba.njit(nogil=True, **_OPTIONS)(function)
    kernel.compile = _optimising_less()(kernel.compile)
    with contextlib.suppress(OSError, RuntimeError):
        # numba watches only the kernel's own file, but it names the cache after this.
        function.__qualname__ += f"_{_digest(function.__globals__)}"
        kernel._cache = _OptionalCache(function)
    return cast(F, kernel)


@contextlib.contextmanager
def _optimising_less() -> Iterator[None]:
    """LLVM's third level copies our nested loops many times over, which takes seconds and makes them no quicker."""
    with global_compiler_lock:  # so that no other code is compiled meanwhile
        usual, numba.config.OPT = numba.config.OPT, min(numba.config.OPT, type(numba.config.OPT)(2))
        try:
            yield
        finally:
            numba.config.OPT = usual


def _digest(namespace: dict[str, Any]) -> str:
    """Of all that is compiled into a module's kernels: the helpers that it reaches, constants, and our options."""
    package = namespace["__name__"].partition(".")[0]
    digest, pending, seen = hashlib.sha256(Path(__file__).read_bytes()), [namespace], {__name__}
    while pending:
        names = pending.pop()
        if names["__name__"] in seen or names["__name__"].partition(".")[0] != package:
            continue
        seen.add(names["__name__"])
        digest.update(Path(names["__file__"]).read_bytes() if names.get("__file__") else b"")
        for value in list(names.values()):
            if type(value).__module__.startswith("numba.") and hasattr(value, "__wrapped__"):  # kernel or intrinsic
                pending.append(value.__wrapped__.__globals__)
            elif isinstance(value, ModuleType):
                pending.append(vars(value))
            elif _is_constant(value):
                digest.update(value.tobytes() if isinstance(value, np.ndarray) else repr(value).encode())
    return digest.hexdigest()[:12]


def _is_constant(value: object) -> bool:
    if isinstance(value, tuple):
        return all(map(_is_constant, value))
    return isinstance(value, int | float | complex | np.number | np.ndarray)


def helper(function: F, *, forceinline: bool = False) -> F:
    """Compile a function that only kernels call: once for each type, where numba would for each constant too."""
    compiled = numba.njit(forceinline=forceinline, no_cpython_wrapper=True, **_OPTIONS)(function)
    template = compiled.get_call_template
    compiled.get_call_template = lambda kinds, named: template([*map(numba.types.unliteral, kinds)], named)
    return cast(F, compiled)


def inline(function: F) -> F:
    """A `helper` whose code is put in the place of each call."""
    return helper(function, forceinline=True)


def threaded(kernel: Callable[..., Any], count: int, *arguments: Any, work: int) -> None:
    """Run ``kernel(first, step, *arguments)`` on each thread, to do share ``first`` of ``step`` of the items.

    ``work`` is roughly the number of voxels in all; small jobs stay on the calling thread. Plain threads compile
    several times faster than numba's parallel loops and do not spin while they wait. Results do not depend on the
    number of threads as long as each item writes only its own output.
    """
    threads = min(thread_count(), count) if work > 20_000 and not in_worker() else 1
    if threads < 2:
        kernel(0, 1, *arguments)
        return
    if os.getpid() not in _pools:  # a forked child inherits the pool but not its threads
        _pools[os.getpid()] = ThreadPoolExecutor(_MOST_THREADS, "tr4dmri-kernel")  # each starts when first needed
    submit = _pools[os.getpid()].submit
    others = [submit(kernel, first, threads, *arguments) for first in range(1, threads)]
    kernel(0, threads, *arguments)
    for first, other in enumerate(others, start=1):
        if other.cancel():  # the other cores are busy
            kernel(first, threads, *arguments)
        else:
            other.result()
