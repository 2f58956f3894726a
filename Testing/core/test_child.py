import pickle
import subprocess
import sys
from unittest import mock

import numpy as np
import pytest

import TR4DMRILib as tr
from TR4DMRILib.core.child import Child, flag


def test_a_refusal_reaches_the_parent_with_its_settings_as_data(tmp_path):
    grid, values = tr.Grid.centred((8, 8, 8), (2, 2, 2)), np.random.default_rng(0).random((2, 8, 8, 8), np.float32)
    one, many = tmp_path / "--fb {0}.nrrd", tmp_path / "--bh {1}.seq.nrrd"
    tr.write_volume(one, tr.Volume(values[0], grid))
    tr.write_series(many, tr.Series.from_arrays(values, grid, (0, 1)))
    words = ["reconstruct", flag("bh", many), flag("fb", one), flag("out", tmp_path / "result")]
    child = Child(words, tmp_path / "cancel", subprocess.PIPE)
    for line in child.process.communicate()[1].splitlines():
        child.hear(line)
    error = pickle.loads(pickle.dumps(child.error))
    assert (child.process.returncode, type(error), error.remedy) == (2, tr.InputError, "Exchange --bh and --fb")
    assert error.message(str.upper).startswith(f"{many}: ")
    assert error.message(str.upper).endswith("Exchange BH and FB.")


@pytest.mark.parametrize(("installed", "asked", "threads"), [(True, None, None), (False, None, "1"), (False, "3", "3")])
def test_without_threadpoolctl_a_child_starts_with_one_blas_thread(tmp_path, monkeypatch, installed, asked, threads):
    monkeypatch.delenv("OPENBLAS_NUM_THREADS", raising=False)
    if asked:
        monkeypatch.setenv("OPENBLAS_NUM_THREADS", asked)
    if not installed:
        monkeypatch.setitem(sys.modules, "threadpoolctl", None)
    with mock.patch.object(subprocess, "Popen") as start:
        Child(["phantom"], tmp_path / "cancel", subprocess.PIPE)
    assert start.call_args.kwargs["env"].get("OPENBLAS_NUM_THREADS") == threads
