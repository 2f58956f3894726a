import json
import subprocess
import sys

import pytest
from PIL import Image

import TR4DMRILib as tr
from TR4DMRILib.cli.main import main

ONLY_BUNDLED = """
import sys
for name in ("numba", "threadpoolctl", "nibabel", "highdicom", "matplotlib", "tqdm", "h5py", "psutil"):
    sys.modules[name] = None
from TR4DMRILib.cli.main import main
sys.exit(main(sys.argv[1:]))
"""


@pytest.fixture(scope="module")
def files(small_study, tmp_path_factory):
    folder = tmp_path_factory.mktemp("a stüdy")
    bh, cine = small_study.bh, small_study.cine
    crop = tr.Volume(bh.array[36:84, 24:52, 12:42], bh.grid.window((36, 24, 12), (84, 52, 42)))
    tr.write_volume(folder / "bh.nii.gz", crop)
    tr.write_volume(folder / "t2.nrrd", small_study.torso.image(crop.grid, small_study.bh_state, "t2"))
    tr.write_series(folder / "fb.seq.nrrd", cine.select([0, 4]))
    return ["--bh", str(folder / "bh.nii.gz"), "--fb", str(folder / "fb.seq.nrrd"), "--t2", str(folder / "t2.nrrd")]


def test_the_command_line_is_parsed_without_the_slow_imports():
    script = "import sys, TR4DMRILib.cli.main as cli; cli.build_parser(); print(*sys.modules)"
    loaded = set(subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout.split())
    assert "TR4DMRILib.methods.reconstruct.settings" in loaded
    assert not loaded & {"numba", "scipy.ndimage", "scipy.fft", "scipy.special"}


def test_the_main_job_does_not_import_what_only_tracking_needs():
    script = "import sys, TR4DMRILib.methods.reconstruct.workflow; print(*sys.modules)"
    loaded = set(subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout.split())
    assert "TR4DMRILib.report.page" in loaded
    assert not loaded & {"scipy.signal", "scipy.stats", "scipy.optimize"}


@pytest.mark.slow
def test_the_demo_prints_errors_and_animates(tmp_path, capsys):
    assert main(["demo", "--size", "small", "--out", str(tmp_path)]) == 0
    printed = capsys.readouterr().out
    assert float(printed.split("T1 tumour: centre ")[1].split()[0]) < 0.6
    assert "not a medical device" in printed
    with Image.open(tmp_path / "demo.gif") as animation:
        assert animation.n_frames == 16
    assert main(["demo", "--size", "small", "--out", str(tmp_path)]) == 2


def test_the_main_job_runs_with_only_the_packages_that_slicer_bundles(files, tmp_path):
    command = [sys.executable, "-c", ONLY_BUNDLED, "reconstruct", *files, "--out", tmp_path / "r", "--progress", "json"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stderr.splitlines()[0]).keys() == {"progress", "step"}
    assert "slower NumPy kernels" in done.stderr
    assert set(tr.Result(tmp_path / "r").series_names) == {"t1", "t2", "cine"}


@pytest.mark.parametrize("content", [None, b"", "half"])
def test_a_missing_empty_or_truncated_file_is_refused_briefly(files, tmp_path, capsys, content):
    broken = tmp_path / "broken.nii.gz"
    if content is not None:
        with open(files[1], "rb") as whole:
            broken.write_bytes(whole.read(20_000) if content else content)
    assert main(["reconstruct", "--bh", str(broken), *files[2:], "--out", str(tmp_path / "r")]) == 2
    message = capsys.readouterr().err
    assert message.startswith(f"tr4dmri: {broken}: ")
    assert message.count("\n") == 1


def test_a_cancel_file_stops_the_run(files, tmp_path, capsys):
    (tmp_path / "stop").touch()
    assert main(["reconstruct", *files, "--out", str(tmp_path / "r"), "--cancel-file", str(tmp_path / "stop")]) == 1
    assert "cancelled" in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["stop"]
