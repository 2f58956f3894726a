"""A path is right where the images show the tumour, whatever the stored motion says."""

import numpy as np
import pytest

import TR4DMRILib as tr
from Testing.analysis.moving_ball import breathing
from Testing.analysis.trust.scenes import CENTRE, GRID, mask, tissue, write_result
from TR4DMRILib.analysis.trust.error_bars import ErrorBars
from TR4DMRILib.analysis.trust.layers import Found, Layers
from TR4DMRILib.analysis.trust.refinement import refined
from TR4DMRILib.imaging.sliding import still

PATH = breathing(np.arange(6) * 0.75)


def errors(target, path):
    return np.linalg.norm(target.path_mm - CENTRE - path, axis=1)


@pytest.mark.parametrize(
    ("diameter", "levels", "true"),
    [
        (10, (5, 80), PATH + np.array([-4, 3, 4])),
        (22, (5, 80), PATH * (1, 1, 1.6)),
        (22, (5, 80), 0 * PATH),
        pytest.param(50, (70, 55), PATH + np.array([-3, 4, 5]), marks=pytest.mark.slow),
        pytest.param(70, (70, 55), PATH + np.array([0, 0, 7]), marks=pytest.mark.slow),
    ],
    ids=["small and settled", "sliding", "stuck", "faint and settled", "large and settled"],
)
def test_a_tumour_that_moves_in_its_own_way_is_followed_to_a_millimetre(tmp_path, diameter, levels, true):
    target = tr.track(write_result(tmp_path / "r", PATH, true, diameter, levels), mask=mask(diameter))
    assert errors(target, true).mean() < 1
    assert (errors(target, true) <= target.uncertainty_mm).all()
    assert target.corrections_mm == pytest.approx(true - PATH, abs=1)
    assert tr.dice(target.mask(3), mask(diameter, CENTRE + true[3])) > 0.8
    assert (target.visibility, target.frame_verdicts[1]) == ("seen", "pass")
    assert any("the deformed frames and their fields do not" in text for text in target.warnings)


def test_a_right_field_is_left_alone_and_what_is_seen_overrules_a_wide_stated_radius(tmp_path):
    target = tr.track(write_result(tmp_path / "r", PATH, PATH, radius=12.0), mask=mask(22))
    assert not target.corrections_mm.any()
    assert target.uncertainty_mm.max() < 1.5
    assert set(target.frame_verdicts) == {"pass"}


def test_a_tumour_that_the_cine_lacks_does_not_pass(tmp_path):
    target = tr.track(write_result(tmp_path / "r", PATH, PATH + 500), mask=mask(22))
    assert (target.visibility, set(target.frame_verdicts)) == ("inferred", {"review"})


@pytest.mark.parametrize("how", ["seed", "mask", "mask of no stated series"])
def test_a_tumour_drawn_on_t2_goes_to_where_the_reference_shows_it(tmp_path, how):
    off = np.array([-3.0, 6.0, 5.0])
    result = write_result(tmp_path / "r", PATH[:3], PATH[:3], 16, t2_off=off)
    given = {"seed": CENTRE + off + PATH[1]} if how == "seed" else {"mask": mask(16, CENTRE + off + PATH[1])}
    target = tr.track(result, **given, frame=1, series=None if "no stated" in how else "t2")
    assert errors(target, PATH[:3]).max() < 1
    assert any("shows the target 8 mm from where T2 has it" in text for text in target.warnings)
    assert (target.uncertainty_mm > tr.track(result, mask=mask(16), name="T1").uncertainty_mm).all()


def test_a_tumour_that_only_t2_shows_says_so_and_has_a_wider_radius(tmp_path):
    result = write_result(tmp_path / "r", PATH[:2], PATH[:2], 16, (60, 60), t2_off=np.array([-12.0, 0, 0]))
    target = tr.track(result, mask=mask(16, CENTRE - (12, 0, 0)), series="t2", drawn_on="reference")
    assert any("its edge is not found on the reference" in text for text in target.warnings)
    assert (target.verdict, target.visibility) == ("review", "inferred")
    assert target.uncertainty_mm.min() > 3


def test_a_single_slice_is_judged_in_its_plane_and_says_so_once(tmp_path):
    grid, true = GRID.window((0, 0, 26), (64, 50, 27)), PATH * (0, 1, 1.3)
    target = tr.track(write_result(tmp_path / "r", PATH * (0, 1, 1), true, grid=grid), mask=mask(22, grid=grid))
    assert np.abs(target.path_mm - CENTRE - true)[:, 1:].max() < 1
    assert set(target.frame_verdicts) == {"pass"}
    assert np.isnan(target.axis_uncertainty_mm).all(axis=0).tolist() == [True, False, False]
    assert dict(target.summary())["Uncertainty by axis, median"].startswith("LR unseen, AP ± ")
    assert sum("through" in text for text in target.warnings) == 1


@pytest.mark.parametrize("seed", range(4))
def test_the_radius_and_each_axis_hold_95_per_cent_of_any_gaussian_error(seed):
    random = np.random.default_rng(seed)
    root = random.normal(size=(3, 3)) * random.uniform(0.1, 2, 3)
    bars, drawn = ErrorBars.of((root @ root.T)[None], GRID), random.normal(size=(20_000, 3)) @ root.T
    assert np.mean(np.linalg.norm(drawn, axis=1) <= bars.radii_mm) == pytest.approx(0.95, abs=0.01)
    assert np.mean(np.abs(drawn) <= bars.axes_mm, axis=0) == pytest.approx(0.95, abs=0.01)


def test_noisy_sightings_of_a_trend_beat_each_alone_and_a_jump_is_followed_but_doubted():
    random, path = np.random.default_rng(1), breathing(np.arange(40) / 2)
    true = 0.4 * path + (2, 0, -3)
    true[20] += (0, 9, 0)
    found = [Found(offset + random.normal(0, 0.8, 3), np.eye(3) / 0.8**2, 0.9, 1.0) for offset in true]
    found[5] = None
    fit = refined(found, path, np.full(40, 0.25))
    misses, radii = np.linalg.norm(fit.corrections_mm - true, axis=1), ErrorBars.of(fit.covariances, GRID).radii_mm
    assert np.median(misses) < 0.5
    assert misses[20] < 3 < radii[20]
    assert (misses <= radii).all()


def test_the_dark_band_of_a_crossing_plane_does_not_draw_a_dark_tumour_to_it():
    reference = tr.Volume(tissue(GRID.points(), CENTRE, 22, 70, 50), GRID)
    coronal, sagittal = (
        tr.Grid.centred(shape, 2 + 4 * np.equal(shape, 1), CENTRE - (4, 0, 0)) for shape in ((50, 1, 50), (50, 50, 1))
    )
    band = 1 - 0.35 * np.exp(-(((coronal.points()[..., 0] - sagittal.centre[0]) / 3.5) ** 2))
    image = tr.Volume(tissue(coronal.points(), CENTRE, 22, 70, 50) * band, coronal)
    blind, told = (
        Layers(reference, mask(22), coronal, planes).find(image, still(None), np.copy, CENTRE)
        for planes in ([], [sagittal])
    )
    assert np.linalg.norm(told.offset_mm) < 0.3
    assert told.explained > 0.9 > blind.explained
