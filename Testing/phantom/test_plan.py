import json

import numpy as np
import pytest

import TR4DMRILib as tr
from TR4DMRILib.analysis.seeding.rays import directions
from TR4DMRILib.analysis.tumour.target_masks import MaskFile
from TR4DMRILib.imaging.warp import sample
from TR4DMRILib.io.cine.planes import open_cine
from TR4DMRILib.phantom.files import write_phantom
from TR4DMRILib.phantom.plan import PRESCRIPTION_GY
from TR4DMRILib.phantom.settings import PhantomSettings


@pytest.mark.slow
def test_the_plan_fits_the_tumour_and_changes_no_other_file(tmp_path):
    settings = {"size": "small", "frames": 8, "quick": True, "bh_depth": 10}
    plain = write_phantom(tmp_path / "plain", PhantomSettings(**settings))
    folder = write_phantom(tmp_path / "treated", PhantomSettings(**settings, treatment=True))
    for path in set(plain.iterdir()) - {plain / "phantom.json"}:
        assert (folder / path.name).read_bytes() == path.read_bytes()

    truth, structures = json.loads((folder / "truth.json").read_text()), MaskFile(folder / "plan/structures.seg.nrrd")
    centres = {
        name: (mask := structures.image(name)).grid.points()[mask.array].mean(axis=0) for name in structures.names
    }
    assert centres["GTV_plan"] == pytest.approx(truth["bh"]["tumour_centres_mm"][-1], abs=0.5)
    assert centres["Lung_R"][0] < 0 < centres["Lung_L"][0]
    assert centres["Liver"][2] < centres["Heart"][2]

    dose, surface = tr.read_volume(folder / "plan/dose.nrrd"), truth["tumour_diameters_mm"][-1] / 2 * directions(3, 50)
    for frame in truth["frames"]:
        assert sample(dose, frame["tumour_centres_mm"][-1] + surface).min() > PRESCRIPTION_GY
    assert sample(dose, centres["Lung_L"]) < 0.1 * PRESCRIPTION_GY

    cine = open_cine([folder / "fraction"])
    assert np.diff(cine.times_s) == pytest.approx(0.2)
    assert all(abs((centres["GTV_plan"] - plane.grid.centre) @ plane.grid.axes[0]) < 10 for plane in cine.planes)


@pytest.mark.parametrize("setting", ["treatment", "dicom"])
def test_only_the_main_study_has_a_treatment_or_a_scanners_export(tmp_path, setting):
    with pytest.raises(tr.InputError, match=setting):
        write_phantom(tmp_path / "out", PhantomSettings(**{setting: True}), acquisition="phases")
