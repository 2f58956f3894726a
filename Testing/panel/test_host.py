import os
import subprocess
import sys
from ctypes.util import find_library
from pathlib import Path

import pytest

from Testing.scene.bundled import path_without_extras

pytestmark = pytest.mark.slow

ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture(autouse=True)
def _drawing_libraries():
    missing = [name for name in ("EGL", "GL", "OpenGL", "xkbcommon", "dbus-1", "fontconfig") if not find_library(name)]
    if sys.platform == "linux" and missing:
        pytest.skip(f"Qt and VTK need the system libraries {missing}")


def run_host(*arguments, **environment):
    command = [sys.executable, "-m", "Testing.host", *map(str, arguments)]
    done = subprocess.run(command, cwd=ROOT, env=os.environ | environment, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_the_self_test_clicks_from_the_sample_to_an_export(tmp_path):
    printed = run_host("self_test", "compact", "--screenshots", tmp_path)
    assert "self_test passed" in printed
    assert "compact passed" in printed
    assert len(list(tmp_path.glob("*.png"))) >= 10


def test_the_panel_works_with_slicers_bundled_packages_alone(tmp_path):
    scenarios = ("released_scene", "inputs", "second_patient", "speed_offer", "review", "compact", "drawing")
    scenarios += ("corrections", "no_dead_end", "other_sources", "methods", "sample_data", "failures")
    printed = run_host(*scenarios, PYTHONPATH=path_without_extras(tmp_path / "blocked"))
    assert printed.count("passed") == len(scenarios)


def test_a_newcomer_plans_and_follows_a_fraction_of_the_sample():
    assert "planning passed" in run_host("planning")
