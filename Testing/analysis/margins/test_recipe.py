import numpy as np
import pytest
from scipy import optimize
from scipy.special import ndtr

from TR4DMRILib.analysis.margins.recipe import MarginRecipe

PUBLISHED = (
    (2.0, 2.9, 7.0), (2.7, 3.9, 9.5), (2.6, 4.3, 9.5), (1.9, 2.8, 6.7), (2.3, 3.5, 8.2), (2.4, 3.9, 8.7),
    (1.6, 2.5, 5.8), (1.8, 3.0, 6.6), (1.4, 2.0, 4.9), (1.4, 2.3, 5.1), (1.3, 2.2, 4.8),
)  # fmt: skip
"""Systematic error, random error and margin in mm, from Radiation Oncology 2009; 4:13, Table 4.

They are by the short form, 2.5 S + 0.7 s. One further entry of that table does not follow from its own errors.
"""


def recipe(systematic, random, **more):
    return MarginRecipe(np.full(3, systematic), np.full(3, random), **more)


def test_the_coefficients_are_the_published_ones():
    assert (recipe(0, 0).alpha, recipe(0, 0).beta, recipe(0, 0, isodose=0.8).beta) == pytest.approx(
        (2.5, 1.64, 0.84), abs=0.006
    )


def test_published_margins_are_met_within_the_error_of_the_short_form():
    found = [recipe(systematic, random).margins()[0] - margin for systematic, random, margin in PUBLISHED]
    assert np.abs(found).max() < 0.6


@pytest.mark.parametrize(("penumbra", "isodose"), [(3.2, 0.95), (6.4, 0.8)])
def test_the_margin_gives_the_isodose_to_nine_patients_in_ten(penumbra, isodose):
    """A simulated population, each with its own shift of a beam's edge that many fractions blur."""
    random, margin = np.random.default_rng(0), recipe(2.0, 3.0, penumbra_mm=penumbra, isodose=isodose).margins(4.0)[0]
    edge = optimize.brentq(lambda mm: ndtr(mm / penumbra) - isodose, 0, 50)
    moves = random.normal(0, 3, 4000) + random.normal(0, 4, 4000)
    shifts = np.linalg.norm(random.normal(0, 2, (2000, 3)), axis=1)
    least = ndtr((margin + edge - shifts[:, None] - np.append(moves, -moves)) / penumbra).mean(axis=1)
    assert np.mean(least >= isodose) == pytest.approx(0.9, abs=0.025)
