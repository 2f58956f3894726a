import base64
import io
import re

import numpy as np
from PIL import Image

from Testing.analysis.moving_ball import GRID, breathing, write_result
from TR4DMRILib.core.orientation import Reordering
from TR4DMRILib.report.page import write_report
from TR4DMRILib.report.uncertainty_section import WASH


def test_the_map_has_the_colour_of_the_radius_where_the_radius_is(tmp_path):
    """Stored mirrored. The liver, at the foot of the picture, is uncertain on the patient's left alone."""
    grid = Reordering((2, 0, 1), (True, True, False)).grid(GRID)
    result = write_result(
        tmp_path / "r", breathing([0, 0.5]), grid=grid, radius=lambda _, points: np.where(points[..., 0] > 0, 6.0, 1.0)
    )
    section = write_report(result).read_text(encoding="utf-8").partition('id="uncertainty"')[2]
    coronal = re.search(r'base64,([^"]*)" alt="Coronal', section)[1]
    picture = np.asarray(Image.open(io.BytesIO(base64.b64decode(coronal))), float)
    tints = WASH - WASH.mean(axis=1, keepdims=True)
    for column, band in ((10, 0), (-10, 3)):
        tint = picture[-10, column] - picture[-10, column].mean()
        assert np.argmax(tints @ tint / np.linalg.norm(tints, axis=1)) == band
    assert "not as a margin" in section
