"""Compiled kernels, each standing in for a NumPy twin that is its test oracle and its fallback."""

from __future__ import annotations

import contextlib
import contextvars
import functools
import importlib
import os
from collections.abc import Callable, Iterator
from typing import Generic, ParamSpec, TypeVar

P = ParamSpec("P")
R = TypeVar("R")

FALLBACK_NOTICE = "numba is not available, so the slower NumPy kernels ran. Install numba for full speed."

_twins_only = contextvars.ContextVar("twins_only", default=False)


@functools.cache
def _numba_imports() -> bool:
    try:
        importlib.import_module("numba")
    except (ImportError, OSError):
        return False
    return True


def kernels_available() -> bool:
    """Whether compiled kernels are in use. ``TR4DMRI_KERNELS=numpy`` in the environment turns them off."""
    return not _twins_only.get() and os.environ.get("TR4DMRI_KERNELS") != "numpy" and _numba_imports()


@contextlib.contextmanager
def without_compiling() -> Iterator[None]:
    """Use the twins in this thread, for small work in a window that must not freeze while numba compiles."""
    token = _twins_only.set(True)
    try:
        yield
    finally:
        _twins_only.reset(token)


class Kernel(Generic[P, R]):
    """Calls the function of the twin's name in a numba module, which is imported at first use, or else the twin."""

    def __init__(self, module: str, twin: Callable[P, R]) -> None:
        self._module = module
        self.twin = twin
        functools.update_wrapper(self, twin)

    @functools.cached_property
    def compiled(self) -> Callable[P, R]:
        return getattr(importlib.import_module(self._module), self.twin.__name__)

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> R:
        return (self.compiled if kernels_available() else self.twin)(*args, **kwargs)


def compiled_in(module: str) -> Callable[[Callable[P, R]], Kernel[P, R]]:
    """Decorate a NumPy function whose fast version has the same name in ``module``."""
    return lambda twin: Kernel(module, twin)
