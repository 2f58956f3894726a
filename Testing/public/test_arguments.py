"""Every public function and method refuses a wrong type with an InputError, and takes every right one."""

import dataclasses
import inspect
import pickle
import re
import subprocess
import sys
import typing

import numpy as np
import pytest

import TR4DMRILib as tr
from Testing.analysis.moving_ball import CENTRE, GRID, breathing
from Testing.methods.decisions.breathing_ball import rows_of

WRONG = (object(), {"a": object()}, [object()], 1j)
MADE_BY_THE_LIBRARY = {
    "ComparedResults",
    "LiveFrame",
    "MotionModel",
    "Progress.over",
    "Progress.part",
    "Progress.update",
}


def callables(result):
    """Each public function, constructor and method, with its name."""
    series, (dose,), (table,) = result.series("t1"), tr.read_doses(result), tr.read_margins(result)
    made = (result, GRID, series, series[0], result.motion(0), result.model, result.targets["GTV"], dose, table)
    made += (*tr.read_organs(result), tr.LiveTracker(series[0]), tr.Progress())
    for name in tr.__all__[1:]:
        value = getattr(tr, name)
        if not (inspect.isclass(value) and issubclass(value, Exception)):
            yield name, value
    for each in made:
        for name, _ in inspect.getmembers(type(each), lambda it: inspect.isfunction(it) or inspect.ismethod(it)):
            if not name.startswith("_") or name == "__getitem__":
                yield f"{type(each).__name__}.{name}", getattr(each, name)


def right_values(result, folder):
    """For the arguments that have no default."""
    volume, field = result.reference, result.motion(0)
    by_value = [
        (volume, "bh volume first second mask original image dose what"),
        (result.series("t1"), "fb frames"),
        (folder / "none.nrrd", "path raw out folder"),
        (result, "result"),
        (field, "field then"),
        (GRID, "grid"),
        (GRID.shifted((0, 0, 1)), "other"),
        (CENTRE, "seed centre original_centre points index shift_mm start stop spacing"),
        (1, "frame count source destination"),
        ("GTV", "name format strategy"),
        ([], "stacks results"),
    ]
    values = {name: value for value, names in by_value for name in names.split()}
    values |= {"shape": GRID.shape, "affine": GRID.affine, "array": volume.array, "arrays": [volume.array]}
    return values | {"load": lambda _: volume.array, "vectors": np.zeros((*GRID.shape, 3)), "series": values["fb"]}


def test_every_argument_refuses_a_wrong_type(result, tmp_path):
    right, tried, missed = right_values(result, tmp_path), 0, []
    special = {"compose": {"first": right["field"]}, "Result": {"folder": result.folder}}
    special |= {"tumour_box_similarity": {"frame": result.reference}, "LiveTracker.update": {"frame": result.reference}}
    for name, function in callables(result):
        parameters = inspect.signature(function).parameters.values() if name not in MADE_BY_THE_LIBRARY else ()
        parameters = [each for each in parameters if each.kind is not each.VAR_KEYWORD and each.name[0] != "_"]
        needed = {each.name: right.get(each.name) for each in parameters if each.default is each.empty}
        for parameter in parameters:
            for wrong in WRONG if parameter.name != "record" else WRONG[2:]:
                tried += 1
                try:
                    function(**needed | special.get(name, {}) | {parameter.name: wrong})
                    outcome = "no error"
                except Exception as error:
                    names = (parameter.name, "frame" if parameter.name in ("index", "indices") else "")
                    outcome = "" if isinstance(error, tr.InputError) and error.subject in names else repr(error)
                missed += [(name, parameter.name, type(wrong).__name__, outcome)] * bool(outcome)
    assert tried > 1500
    assert not missed, "\n".join(map(str, missed))
    assert not any(tmp_path.iterdir())


def test_wherever_an_image_is_taken_a_toolkits_image_is(result):
    functions = {name: each.__init__ if inspect.isclass(each) else each for name, each in callables(result)}
    hints = [
        (name, key, str(hint))
        for name, function in functions.items()
        if hasattr(function, "__wrapped__")
        for key, hint in typing.get_type_hints(function).items()
        if key != "return" and re.search(r"\.(Volume|Series|Field)\b", str(hint))
    ]
    assert len(hints) > 40
    assert [(name, key) for name, key, hint in hints if "ToolkitImage" not in hint] == []


def test_a_refusal_says_what_would_do(result, tmp_path):
    for call, words in (
        (lambda: tr.warp(result.reference.array, result.motion(0)), "volume: .* ndarray .* a Volume, a path or a Simp"),
        (lambda: tr.write_volume(result.reference, tmp_path / "a.nii"), "path: .* Volume cannot be used. Give a path"),
        (lambda: tr.radial(result.reference.to_sitk(), out=tmp_path), "raw: .* Give a path"),
        (lambda: tr.expand(result, overwrite="no"), "overwrite: .* True or False"),
        (lambda: tr.track(result, seed="1,2,3"), "seed: .* numbers"),
        (lambda: tr.track(result, seed=CENTRE, gate_mm="5"), "gate_mm: '5' is not a number"),
        (lambda: tr.Target(result, "CTV"), "no target named 'CTV'. Use one of GTV"),
        (lambda: result.motion(18), "no frame 18. Use 0 to 17"),
        (lambda: result.series("t1")[0.5:2], "whole numbers"),
        (lambda: result.series("t1")[5:2], "none is chosen"),
    ):
        with pytest.raises(tr.InputError, match=words):
            call()


def test_a_value_that_means_the_same_is_taken(result):
    settings = tr.ExportSettings(frames=np.array([0, 4]), ct=result.folder, motion=1, ptv_mm=np.float32(2))
    assert dataclasses.asdict(settings).items() >= {"frames": "0,4", "ct": str(result.folder), "motion": True}.items()
    np.testing.assert_array_equal(result.move([CENTRE], np.int64(2), 4.0), result.move(CENTRE[None], 2, 4))
    assert tr.Target(result.folder, "GTV").name == "GTV"
    assert tr.centre_of_mass(tr.mid_position(str(result.folder)))[2] < tr.centre_of_mass(result.reference)[2]
    assert pickle.loads(pickle.dumps(tr.track)) is tr.track


def test_a_slice_of_a_series_is_a_series(result):
    series = result.series("t1")
    assert (series[2:5].times_s, series[-2:].times_s, len(series[::4])) == ((1, 1.5, 2), (8, 8.5), 5)
    assert series[result.table["verdict"] != "pass"].times_s == series[[3]].times_s == (1.5,)
    np.testing.assert_array_equal(series[2:5][-1].array, series[4].array)


def test_tables_are_columns_that_hold_what_the_files_hold(result):
    target, (organ,), (dose,) = result.targets["GTV"], tr.read_organs(result), tr.read_doses(result)
    for table, file in (
        (target.table, "targets/tables/GTV.frames.csv"),
        (target.breath_table, "targets/tables/GTV.breaths.csv"),
        (organ.table, "organs/Heart.csv"),
        (tr.read_margins(result)[0].table, "margins/GTV.csv"),
        (dose.table, "doses/dose.csv"),
        (dose.histogram_table, "doses/histograms/dose.csv"),
    ):
        rows = rows_of(result.folder / file)
        assert list(table) == list(rows[0])
        for name, column in table.items():
            cells = [row[name] for row in rows]
            if column.dtype.kind in "Ub":
                assert column.astype(str).tolist() == cells
            else:
                np.testing.assert_allclose(column, [float(cell or "nan") for cell in cells], atol=1e-4, err_msg=name)
    np.testing.assert_allclose(target.table["z_mm"], CENTRE[2] + breathing(result.times_s)[:, 2], atol=0.3)
    assert result.table["verdict"][2:5].tolist() == ["pass", "review", "pass"]
    assert np.isnan(result.table["diaphragm_right_mm"]).all()


def test_reprs_are_one_short_line(result):
    target, (dose,) = result.targets["GTV"], tr.read_doses(result)
    for shown, words in (
        (result, "18 frames (17 pass, 1 review)"),
        (target, "SI 12.0 mm"),
        (target.gtv, "a mask of 3.1 ml"),
        (dose, "D95 of GTV"),
        (result.series("t1"), "18 frames from 0 to 8.5 s"),
        (result.motion(4), "up to 12.0 mm"),
        (result.model, "2 modes"),
        (GRID, "(44, 30, 36) at 2 x 2 x 2 mm"),
        (tr.read_organs(result)[0], "'Heart': 1.1 ml"),
        (tr.read_margins(result)[0], "gating-5"),
    ):
        assert words in repr(shown)
        assert len(repr(shown).replace(str(result.folder), "")) < 120


def test_importing_the_package_imports_no_other():
    code = "import sys, TR4DMRILib; sys.exit(any(name in sys.modules for name in ('numpy', 'typing')))"
    subprocess.run([sys.executable, "-S", "-c", code], cwd=tr.__path__[0] + "/..", check=True)
