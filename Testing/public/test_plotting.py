import io

import numpy as np
import pytest
from PIL import Image

import TR4DMRILib as tr
from Testing.analysis.moving_ball import CENTRE, GRID, RADIUS, ball, breathing
from TR4DMRILib.core.orientation import Reordering


def curves(figure):
    return {line.get_label(): line.get_xydata() for line in figure.axes[0].lines}


def test_a_target_shows_its_path_and_the_frames_to_review(result):
    figure = tr.plot(result.targets["GTV"])
    times, heights = curves(figure)["Superior"].T
    assert np.ptp(heights - breathing(times)[:, 2]) < 0.3
    assert "needs review" in [text.get_text() for text in figure.axes[0].get_legend().texts]


def test_a_dose_shows_its_histograms(result):
    (dose,) = tr.read_doses(result)
    gy, percent = curves(tr.plot(dose))["GTV"].T
    assert np.interp(dose.figures["GTV"]["D95"]["accumulated"], gy, percent) == pytest.approx(95, abs=1)


def test_a_frame_is_outlined_where_its_target_is(result):
    coronal = tr.plot(result.folder, 4).axes[0]
    edge = coronal.collections[0].get_paths()[0].vertices
    left, _, up = CENTRE + breathing([2.0])[0]
    np.testing.assert_allclose(
        np.hypot(*(edge - (GRID.extent[2] / 2 + left, GRID.extent[0] / 2 - up)).T), RADIUS, atol=1.5
    )


def test_an_image_is_shown_as_radiologists_read_it_whatever_its_order():
    turned = Reordering((2, 0, 1), (True, False, True)).grid(GRID)
    coronal = tr.plot(ball(turned).to_sitk(), point=CENTRE).axes[0].images[0].get_array()
    row, column = np.argwhere(coronal > 0.5).mean(axis=0) / coronal.shape
    assert (row, column) == pytest.approx((0.5 - CENTRE[2] / 88, 0.5 + CENTRE[0] / 72), abs=0.03)


def test_a_name_stays_text_and_a_notebook_gets_a_picture(result):
    target = result.targets["GTV"]
    target.name = r"$\x$"
    assert Image.open(io.BytesIO(tr.plot(target)._repr_png_())).size == (1000, 420)


def test_an_argument_that_would_be_ignored_is_refused(result):
    target = result.targets["GTV"]
    for what, keywords in ((target, {"frame": 1}), (target, {"point": CENTRE}), (result, {"point": (0, 0, 99)})):
        with pytest.raises(tr.InputError):
            tr.plot(what, **keywords)
