"""What an editor sees. It is never run: ``mypy TR4DMRILib Testing/public/typed_use.py`` checks it."""
# mypy: warn-unused-ignores

from pathlib import Path
from typing import assert_type

import numpy as np
from matplotlib.figure import Figure

import TR4DMRILib as tr
from TR4DMRILib import scene

result = assert_type(tr.reconstruct("bh.nii", "fb.nii", out="result"), tr.Result)
target = assert_type(tr.track(result, seed=(0, 0, 0)), tr.Target)
assert_type(result.targets["GTV"].table, dict[str, np.ndarray])
assert_type(result.series("t1")[2:5][0].grid, tr.Grid)
assert_type(result.move([(0, 0, 0)], 1, 2), np.ndarray)
assert_type(result.move(target.gtv, "reference", 2), tr.Volume)
assert_type(tr.invert(result.model.field(result.weights[0])), tr.Field)
assert_type(tr.dice(target.gtv, "mask.nii"), float)
assert_type(tr.plot(target), Figure)
assert_type(tr.write_report("result"), Path)
assert_type(tr.__version__, str)
assert_type(scene.TR4DMRILogic().results, list[scene.ResultNodes])

tr.reconstruct("bh.nii", "fb.nii")  # type: ignore[call-arg]
tr.Result(3)  # type: ignore[arg-type]
misspelt = tr.recontsruct  # type: ignore[attr-defined]
