import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from Testing.strategies import seeds
from TR4DMRILib.anatomy.labelling import cut, descend

SHAPE = (32, 32, 32)
RADIUS = np.linalg.norm(np.indices(SHAPE) - 15.5, axis=0)
NO_FLOW = np.zeros((3, *SHAPE))


@given(st.tuples(*[st.integers(1, 6)] * 3), seeds)
def test_the_compiled_steps_equal_their_twin(shape, seed):
    values = np.random.default_rng(seed).normal(size=(6, *shape)).astype(np.float32)
    terms = values[0], np.abs(values[1]) + 0.1, np.abs(values[2]), values[3:] / np.linalg.norm(values[3:], axis=0)
    states = np.zeros((2, 5, *shape), np.float32)
    for kernel, state in zip((descend.compiled, descend.twin), states, strict=True):
        kernel(state[0], state[1:], *terms, 7)
    np.testing.assert_allclose(*states, atol=1e-4)


@pytest.mark.parametrize(("vote", "kept"), [(0.25, False), (0.55, True)])
def test_a_ball_is_kept_only_if_its_votes_pay_for_its_surface(vote, kept):
    """That is from 3 / radius on, here 0.375."""
    shares = cut(np.where(RADIUS < 8, vote, -1.0), np.ones(SHAPE), NO_FLOW)
    assert (shares[RADIUS < 6].mean() > 0.9, shares[RADIUS < 6].mean() < 0.1) == (kept, not kept)
    assert shares[RADIUS > 10].max() < 0.1


def test_the_surface_follows_the_flow_through_what_casts_no_vote():
    z, y, x = np.indices(SHAPE)
    tube = np.hypot(y - 16, x - 10 - 0.3 * z) < 6
    flow = np.array([np.ones(SHAPE), np.zeros(SHAPE), np.full(SHAPE, 0.3)])
    votes = np.where(z < 8, np.where(tube, 3.0, -3.0), 0)
    inside = cut(votes, np.full(SHAPE, 0.02), 2 * flow) > 0.5
    assert np.argwhere(inside[24]).mean(axis=0) == pytest.approx((16, 17.2), abs=1.0)


@given(seeds)
def test_along_a_line_the_cut_is_the_best_of_all(seed):
    random = np.random.default_rng(seed)
    votes, area = random.normal(size=8), random.uniform(0.1, 1, 8)

    def energy(shares):
        return -votes @ shares + area[:-1] @ np.abs(np.diff(shares))

    found = cut(votes[:, None, None], area[:, None, None], np.zeros((3, 8, 1, 1))).ravel()
    assert energy(found) < min(map(energy, map(np.array, itertools.product((0, 1), repeat=8)))) + 0.05
