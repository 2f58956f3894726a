"""What all tests share.

In CI a skipped test fails, so that a missing tool or file cannot hide. Only a test that needs the folder ``../shared``
may be skipped, and only where all of that is absent.
"""

import os
import shutil
from pathlib import Path

import pytest
from hypothesis import settings

from TR4DMRILib.core.parallel import single_threaded_blas
from TR4DMRILib.core.volume import Series
from TR4DMRILib.phantom.scans.study import Study
from TR4DMRILib.phantom.settings import PhantomSettings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")

SHARED = Path(__file__).resolve().parents[2] / "shared"
SHARED_DATA = SHARED / "data"
NO_SHARED = "the real scans and tools in ../shared are missing"
SLOW_FILES = ("test_manual.py", "test_host.py", "test_bodies.py", "test_workflow.py", "test_batch.py", "test_main.py")


def pytest_collection_modifyitems(config, items):
    """Another system's tests are left out. The slow files go first, so that no worker runs one alone at the end."""
    for item in items:
        if "program" in item.fixturenames:  # those are Debian's
            item.add_marker("posix")
    foreign = [item for item in items if item.get_closest_marker("posix" if os.name == "nt" else "windows")]
    config.hook.pytest_deselected(items=foreign)
    items[:] = [item for item in items if item not in foreign]
    items.sort(key=lambda item: item.path.name not in SLOW_FILES)


def _fail_skip_in_ci(report):
    if report.skipped and os.environ.get("CI") and NO_SHARED not in str(report.longrepr):
        report.outcome = "failed"
        report.longrepr = f"Skipped in CI: {report.longrepr}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _fail_skip_in_ci((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _fail_skip_in_ci((yield))


@pytest.fixture(scope="session", autouse=True)
def _one_blas_thread():
    """Tests already run side by side, and BLAS's own threads would spin against them."""
    with single_threaded_blas():
        yield


@pytest.fixture(scope="session")
def shared():
    """The folder of real scans and of the tools that grade results on them, which is not part of the project."""
    if not SHARED.is_dir():
        pytest.skip(NO_SHARED)
    return SHARED


@pytest.fixture(scope="session")
def shared_data(shared):
    return SHARED_DATA


@pytest.fixture(scope="session")
def program():
    """Finds an outside program by name, or skips."""
    return lambda name: shutil.which(name) or pytest.skip(f"{name} is not installed")


@pytest.fixture(scope="session")
def small_study():
    """The phantom at 4 and 8 mm, with eight cine frames kept in memory."""
    study = Study(PhantomSettings(size="small", frames=8))
    study.cine = Series.from_arrays([frame.array for frame in study.cine], study.cine_grid, study.cine.times_s)
    return study
