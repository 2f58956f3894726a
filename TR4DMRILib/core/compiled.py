"""Compiled kernels, each standing in for a NumPy twin that is its fallback and is tested against it."""

from __future__ import annotations

import contextlib
import contextvars
import functools
import importlib
import inspect
import os
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Generic, ParamSpec, TypeVar

P = ParamSpec("P")
R = TypeVar("R")

FALLBACK_NOTICE = "numba is not available, so the slower NumPy kernels ran. Install numba for full speed."

failed_kernels: dict[str, str] = {}
"""The kernels that could not be compiled in this process, and the kind of error. Their twins run."""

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


def fallback_notices() -> list[str]:
    """Sentences for the user, if any work fell to the twins."""
    if not kernels_available():
        return [FALLBACK_NOTICE]
    failed = ", ".join(f"{name} ({error})" for name, error in failed_kernels.items())
    return [f"numba could not compile {failed}, so slower NumPy code ran. Update numba for full speed."] * bool(failed)


@contextlib.contextmanager
def without_compiling() -> Iterator[None]:
    """Use the twins in this thread, for small work in a window that must not freeze while numba compiles."""
    token = _twins_only.set(True)
    try:
        yield
    finally:
        _twins_only.reset(token)


class Kernel(Generic[P, R]):
    """Calls the function of the twin's name in a numba module, which is imported at first use, or else the twin.

    Compiled code checks no index, so arguments that do not fit each other are refused first.
    """

    def __init__(
        self, module: str, twin: Callable[P, R], shapes: Mapping[str, str], sound: Callable[..., Any] | None
    ) -> None:
        self._module, self.twin, self.shapes, self._sound = module, twin, shapes, sound
        self._signature = inspect.signature(twin)
        self._places = [list(self._signature.parameters).index(name) for name in shapes]
        self._patterns = tuple(shapes.values())
        functools.update_wrapper(self, twin)

    @functools.cached_property
    def compiled(self) -> Callable[P, R]:
        return getattr(importlib.import_module(self._module), self.twin.__name__)

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> R:
        given: Any = self._signature.bind(*args, **kwargs).args if kwargs else args
        shapes, name = tuple([given[place].shape for place in self._places]), self.twin.__name__
        if not (_fit(shapes, self._patterns) and (self._sound is None or self._sound(*given))):
            raise ValueError(f"the arguments of {name} do not fit each other; their shapes are {shapes}")
        if name in failed_kernels or not kernels_available():
            return self.twin(*args, **kwargs)
        try:
            return self.compiled(*args, **kwargs)
        except MemoryError:
            raise
        except Exception as error:  # numba and LLVM raise many kinds, all before the kernel has changed anything
            outcome = self.twin(*args, **kwargs)  # if the arguments are at fault, this raises too
            failed_kernels[name] = type(error).__name__
            return outcome


@functools.lru_cache(maxsize=1024)
def _fit(shapes: tuple[tuple[int, ...], ...], patterns: tuple[str, ...]) -> bool:
    sizes: dict[str, int] = {}
    for shape, pattern in zip(shapes, patterns, strict=True):
        if len(shape) != len(pattern.split()):
            return False
        for size, word in zip(shape, pattern.split(), strict=True):
            if size != (int(word) if word.isdecimal() else sizes.setdefault(word, size)):
                return False
            if not size and not word.endswith("?"):
                return False
    return True


def compiled_in(
    module: str, sound: Callable[..., Any] | None = None, **shapes: str
) -> Callable[[Callable[P, R]], Kernel[P, R]]:
    """Decorate a NumPy function whose fast version has the same name in ``module``.

    ``shapes`` gives each array's sizes, as in ``moves="3 z y x"``. A word stands for one size throughout, which is
    not 0 unless the word ends in ``?``. ``sound`` takes the arguments, and says whether all else about them is right.
    """
    return lambda twin: Kernel(module, twin, shapes, sound)


def are_indices(indices: Any, size: int) -> bool:
    """Whether an array's values lie from 0 up to ``size``."""
    return not indices.size or bool(indices.min() >= 0 and indices.max() < size)
