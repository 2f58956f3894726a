"""The benchmarks' measure of a process, on which the manual's figures of memory rest."""

import subprocess
import sys

import pytest

from Testing.benchmarks.process_cost import cost_of

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the benchmarks run on Linux and macOS")


@pytest.mark.parametrize("size", [50_000_000, 200_000_000])
def test_a_command_is_charged_its_own_memory_and_not_its_callers(size):
    held = b"x" * 400_000_000
    cost = cost_of([sys.executable, "-c", f"print(len(b'x' * {size}))"], stdout=subprocess.PIPE)
    assert int(cost.printed) == size < len(held)
    assert size < cost.peak_gb * 1e9 < size + 50e6


def test_a_command_that_fails_gives_no_figures():
    with pytest.raises(subprocess.CalledProcessError) as error:
        cost_of([sys.executable, "-c", "raise SystemExit(3)"])
    assert error.value.returncode == 3
