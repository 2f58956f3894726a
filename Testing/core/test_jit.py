import errno
import importlib
import sys

import numba
import pytest

from TR4DMRILib.core.jit import jit

KERNEL = """
from TR4DMRILib.core.jit import jit
from kernels_under_test.constants import OFFSET
from kernels_under_test import middle

@jit
def kernel(x):
    return middle.middle(x) + OFFSET
"""
MIDDLE = """
from TR4DMRILib.core.jit import inline
from kernels_under_test.inner import inner

@inline
def middle(x):
    return inner(x)
"""
INNER = """
from TR4DMRILib.core.jit import inline

@inline
def inner(x):
    return {} * x
"""
INTRINSIC = """
from numba.extending import intrinsic

@intrinsic
def inner(typing, x):
    return x(x), lambda context, builder, call, values: builder.mul(values[0], values[0].type({}))
"""


@pytest.fixture
def package(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (folder := tmp_path / "kernels_under_test").mkdir()
    for name, text in {"__init__": "", "kernel": KERNEL, "middle": MIDDLE}.items():
        (folder / f"{name}.py").write_text(text, encoding="ascii")
    return folder


def run_afresh(package, inner, factor, offset):
    """The kernel's value at 1, and whether it came from the cache."""
    (package / "inner.py").write_text(inner.format(factor), encoding="ascii")
    (package / "constants.py").write_text(f"OFFSET = {offset}", encoding="ascii")
    importlib.invalidate_caches()
    try:
        kernel = importlib.import_module("kernels_under_test.kernel").kernel
        return kernel(1), bool(kernel.stats.cache_hits)
    finally:
        for name in [name for name in sys.modules if name.startswith("kernels_under_test")]:
            del sys.modules[name]


@pytest.mark.parametrize("inner", [INNER, INTRINSIC], ids=["helper", "intrinsic"])
def test_a_kernel_is_compiled_again_only_when_something_that_it_inlines_changes(package, inner):
    found = [run_afresh(package, inner, *values) for values in ((2, 0), (2, 0), (3, 0), (3, 10))]
    assert found == [(2, False), (2, True), (3, False), (13, False)]


@pytest.mark.parametrize("fault", ["cannot be saved", "is damaged"])
def test_a_kernel_runs_although_its_cache(package, monkeypatch, fault):
    def refuse(*arguments):
        raise OSError(errno.ENAMETOOLONG, "File name too long")

    if fault == "cannot be saved":
        monkeypatch.setattr("numba.core.caching.IndexDataCacheFile.save", refuse)
    assert run_afresh(package, INNER, 2, 0) == (2, False)
    for path in package.rglob("*.nb[ic]"):
        path.write_bytes(path.read_bytes()[:40])
    assert run_afresh(package, INNER, 2, 0) == (2, False)


def test_compiling_leaves_numbas_settings_as_they_were(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    usual = numba.config.OPT
    assert jit(lambda number: 2 * number)(3) == 6
    assert numba.config.OPT is usual
