"""The tutorial's commands print what the page shows, and their outcome is the phantom's truth."""

import csv
import json
import re
import xml.etree.ElementTree as ET

import numpy as np
import pydicom
import pytest
from scipy.interpolate import RegularGridInterpolator

import TR4DMRILib as tr
from Testing import tutorial
from TR4DMRILib.imaging.warp import sample


@pytest.mark.slow
def test_the_commands_print_what_is_shown_and_find_the_truth(tmp_path):
    printed = tutorial.run(tmp_path)
    _check_truth(tmp_path)
    for (_, shown), lines in zip(tutorial.steps(), printed, strict=True):
        for ours, theirs in zip(shown, tutorial.counterparts(shown, lines), strict=True):
            # Processors round differently, which can turn a last digit or move a contour by a voxel.
            expected = [pytest.approx(value, abs=2.01 * digit, rel=0.03) for value, digit in tutorial.figures(ours)]
            assert [value for value, _ in tutorial.figures(theirs)] == expected, "python -m Testing.tutorial renews it"


def _check_truth(folder):
    truth, points = (
        json.loads((folder / "patient/truth.json").read_text()),
        np.load(folder / "patient/truth/points.npz"),
    )
    centres, radius = points["tumours"][:, -1], truth["tumour_diameters_mm"][-1] / 2
    result = tr.Result(folder / "result")
    (target,), organs = tr.read_targets(result), {organ.name: organ for organ in tr.read_organs(result)}
    errors = np.linalg.norm(target.path_mm - centres, axis=1)
    assert errors.mean() < 1
    assert errors.max() < 2
    ball_ml, page = 4 / 3 * np.pi * radius**3 / 1000, " ".join(tutorial.PAGE.read_text("utf-8").split())
    assert f"{ball_ml:.1f} ml and moves {np.ptp(centres[:, 2]):.1f} mm" in page
    assert target.statistics["volumes_ml"]["gtv"] == pytest.approx(ball_ml, rel=0.1)
    ends = centres[:, None] + (radius - 2) * np.concatenate([np.eye(3), -np.eye(3)])
    assert np.mean(sample(target.itv, ends) >= 0.5) > 0.99
    assert np.mean(sample(organs["Liver"].envelope, points["liver"]) >= 0.5) > 0.98

    with (folder / "result/margins/GTV.csv").open(encoding="utf-8-sig") as table:
        itv = next(csv.DictReader(table))
    assert float(itv["margin_si_mm"]) == pytest.approx(2.5 * 1.5 + 1.64 * (np.hypot(2, 3.2) - 3.2), abs=0.05)

    true_gy = _planned_gy(folder / "patient/plan/RD.dcm", points["liver"]).mean(axis=0)
    gy = sample(tr.read_volume(folder / "result/doses/dose.nrrd"), points["held_liver"])
    static_gy = _planned_gy(folder / "patient/plan/RD.dcm", points["held_liver"])
    error, without_motion = (np.sqrt(np.mean(np.square(each - true_gy)[true_gy > 5])) for each in (gy, static_gy))
    assert error < 0.5 < 2 < without_motion

    structures = pydicom.dcmread(folder / "planning/reference/RTSTRUCT.dcm")
    scanned = pydicom.dcmread(next((folder / "patient/scanner").rglob("*.dcm")))
    assert (structures.PatientID, structures.StudyInstanceUID) == (scanned.PatientID, scanned.StudyInstanceUID)
    assert {"GTV", "ITV", "PTV_itv", "Liver"} <= {roi.ROIName for roi in structures.StructureSetROISequence}


def _planned_gy(path, points):
    """Read without the product."""
    dose = pydicom.dcmread(path)
    x, y, z = map(float, dose.ImagePositionPatient)
    down, across = map(float, dose.PixelSpacing)
    axes = (
        z + np.array(dose.GridFrameOffsetVector, float),
        y + down * np.arange(dose.Rows),
        x + across * np.arange(dose.Columns),
    )
    gy = dose.pixel_array * float(dose.DoseGridScaling)
    return RegularGridInterpolator(axes, gy, bounds_error=False, fill_value=0)(points[..., ::-1])


@pytest.mark.parametrize("page", ["tutorial.md", "slicer.md", "slicer-planning.md"])
def test_what_a_page_says_to_press_is_in_the_panel(page):
    """The pages put the panel's words, and nothing else, in italics."""
    forms = [ET.parse(path) for path in (tutorial.ROOT / "Resources/UI").glob("*.ui")]
    labels = {text.text.rstrip(":") for form in forms for text in form.iter("string") if text.text}
    library = tutorial.ROOT / "TR4DMRILib"
    for path in [library / "methods/table.py", *library.glob("panel/**/*.py"), *library.glob("scene/**/*.py")]:
        labels |= {text.rstrip(":") for text in re.findall(r'"([A-Z][^"\n]*)"', path.read_text("utf-8"))}
    slicers = {"Edit", "Application Settings", "Modules", "Additional module paths", "Sequences", "TR4DMRI", "Add Data"}
    text = " ".join((tutorial.ROOT / "docs" / page).read_text("utf-8").split())
    named = {part for words in re.findall(r"(?<![*\w])\*(\w[^*]*)\*(?!\*)", text) for part in words.split(" > ")}
    assert named
    assert named - labels - slicers == set()
