import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from Testing.benchmarks.decisions.coverage import errors, tumour_traces
from TR4DMRILib.analysis.margins.strategies import within_sweep
from TR4DMRILib.methods.decisions.settings import MarginSettings


@given(st.integers(0, 10**6))
def test_a_swept_line_holds_what_lies_within_the_margin_of_it(seed):
    random = np.random.default_rng(seed)
    end, radii, points = random.normal(0, 10, 3), random.uniform(1, 6, 3), random.normal(0, 4, (500, 3))
    points += random.uniform(-0.2, 1.2, (500, 1)) * end
    along = np.clip((points / radii) @ (end / radii) / np.sum((end / radii) ** 2), 0, 1)
    reach = np.linalg.norm((points - along[:, None] * end) / radii, axis=1)
    inside = within_sweep(points, np.linspace(0, 1, 7)[:, None] * end, radii)
    assert inside[reach <= 1].all()
    assert not inside[reach > 1.15].any()


@pytest.mark.slow
def test_the_stated_coverage_comes_true_on_real_tumours(shared_data):
    traces = list(tumour_traces(shared_data / "breathing"))
    usual, tight = (errors(traces, 40, MarginSettings(systematic=mm, random=mm)) for mm in (2, 0))
    assert max(row["mean |error|"] for row in usual.values()) < 5
    assert np.mean([abs(row["stated"] - row["true"]) for row in tight.values()]) < 5
    assert np.mean([row["in range"] for row in tight.values()]) > 80
    assert tight["gating-3"]["in scan"] > tight["gating-3"]["true"] + 15  # which a fit would have stated
