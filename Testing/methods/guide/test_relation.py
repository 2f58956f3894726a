import numpy as np
import pytest

from TR4DMRILib.methods.guide.relation import Breaths, Relation

TIMES = np.arange(0, 40, 0.04)


def breath(times, lag_s=0.0):
    return np.sin(np.pi * (times - lag_s) / 4) ** 2


def weights_at(times):
    """A depth, and a loop that is open one way on inhaling and the other on exhaling."""
    return np.column_stack([3 * breath(times) - 1.5, np.sin(np.pi * times / 2)])


def test_a_learnt_relation_makes_up_for_a_late_belt_and_follows_deeper_breaths():
    frames, later = np.arange(2, 10, 0.5), TIMES[100:-100]
    relation = Relation.learnt(Breaths(TIMES, 7 * breath(TIMES, 0.3)), frames, weights_at(frames))
    assert Breaths(TIMES, 7 * breath(TIMES, 0.3)).at(later) @ relation.matrix == pytest.approx(
        weights_at(later), abs=0.08
    )
    assert np.ptp(Breaths(TIMES, 14 * breath(TIMES)).at(later) @ relation.matrix[:, 0]) == pytest.approx(6, rel=0.03)


def test_sorted_phases_take_the_usual_breath_and_keep_their_loop():
    phases, breaths, later = 1 + 0.4 * np.arange(10), Breaths(TIMES, 100 + 5 * breath(TIMES)), TIMES[100:-100]
    relation = Relation.by_usual_breath(breaths, np.arange(10), weights_at(phases + 1), cyclic=True)
    assert breaths.at(later) @ relation.matrix == pytest.approx(weights_at(later), abs=0.08)
