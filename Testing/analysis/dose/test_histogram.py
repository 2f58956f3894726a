import numpy as np
import pytest

from TR4DMRILib.analysis.dose.histogram import STANDARD, Histogram, dose_figures
from TR4DMRILib.analysis.point_cloud import PointCloud
from TR4DMRILib.core.errors import InputError
from TR4DMRILib.imaging.regions import Region


def test_a_ball_in_a_linear_dose_has_the_figures_of_its_caps():
    ball = Region.within(np.eye(3), [-10] * 3, [10] * 3, lambda points: np.linalg.norm(points, axis=1) <= 10)
    cloud, figures = PointCloud.of_region(ball), dose_figures("V25Gy, v25gycc, D5 , D500cc, max")
    histogram = Histogram(20 + cloud.points[:, 2], cloud.ml)
    found = dict(zip((each.name for each in figures), histogram.figures(figures), strict=True))

    def cap_ml(gy):
        return np.pi * (30 - gy) ** 2 * gy / 3000

    assert histogram.volume_ml == pytest.approx(cap_ml(10), rel=0.003)
    assert [cap_ml(found[name]) / cap_ml(10) for name in ("D98", "D95", "D5", "D2")] == pytest.approx(
        [0.98, 0.95, 0.05, 0.02], abs=0.002
    )
    assert cap_ml(found["D0.03cc"] + 0.05) < 0.03 < cap_ml(found["D0.03cc"] - 0.05)
    assert found["V25Gycc"] == pytest.approx(cap_ml(25), rel=0.02)
    assert (found["mean"], found["V25Gy"], found["max"]) == pytest.approx((20, 15.625, 30), abs=0.15)
    assert np.isnan(found["D500cc"])


@pytest.mark.parametrize("text", ["V20Gy,D0.5cc", "v20; d0,5 ml", "V 20 Gy D0.5cm3", "V20Gy%|D_0.5cc|D95%|Dmean"])
def test_figures_may_be_spelt_as_people_do(text):
    assert [each.name for each in dose_figures(text)] == [*STANDARD, "V20Gy", "D0.5cc"]


@pytest.mark.parametrize("text", ["V95%", "D120", "gEUD", "D-1"])
def test_a_figure_that_could_be_misread_is_refused(text):
    with pytest.raises(InputError, match="not a figure"):
        dose_figures(text)
