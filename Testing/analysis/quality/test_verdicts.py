import numpy as np
import pytest

from TR4DMRILib.analysis.quality.verdicts import LIMITS, METRIC_LABELS, judge

GOOD = {
    "vic": 0.93,
    "local_shift_mm": 0.8,
    "local_residual": 0.03,
    "diaphragm_left_mm": 0.2,
    "diaphragm_right_mm": -0.3,
}


def verdicts(*series):
    return judge(range(len(series)), [GOOD | changes for changes in series])


@pytest.mark.parametrize("limit", LIMITS, ids=lambda limit: limit.metric)
def test_each_limit_can_flag_a_frame_on_its_own(limit):
    step = 0.99 if limit.is_minimum else 1.01
    (within,), (past,) = verdicts({limit.metric: limit.review / step}), verdicts({limit.metric: limit.review * step})
    assert (within.verdict, past.verdict) == ("pass", "review")
    assert past.reasons[0].endswith(f". {limit.remedy}.")
    if limit.fail is not None:
        assert verdicts({limit.metric: limit.fail * step})[0].verdict == "fail"
    assert limit.metric in METRIC_LABELS


def test_the_gravest_reason_comes_first_and_a_dome_may_be_off_either_way():
    (record,) = verdicts({"local_shift_mm": 3.2, "diaphragm_right_mm": -7.0, "diaphragm_left_mm": None})
    assert record.verdict == "fail"
    assert [reason.split(" is ")[0][:19] for reason in record.reasons] == [
        "The right diaphragm",
        "Part of the anatomy",
        "The left diaphragm ",
    ]


def test_correlation_alone_never_passes_a_frame():
    assert judge([0], [{"vic": 1.0}])[0].verdict == "review"


def test_a_dome_out_of_view_is_said_but_does_not_flag_the_frame():
    (record,) = verdicts({"diaphragm_left_mm": None})
    assert record.verdict == "pass"
    assert "left diaphragm was not checked" in record.reasons[0]


def test_a_frame_that_correlates_worse_than_the_rest_needs_review():
    assert [record.verdict for record in verdicts({}, {}, {"vic": 0.88}, {"vic": 0.92})][1:] == [
        "pass",
        "review",
        "pass",
    ]


@pytest.mark.parametrize(
    ("change", "word"),
    [({"vic": 0.88}, "steady state"), ({"local_residual": 0.2}, "flow"), ({"heart_shift_mm": 4}, "cardiac motion")],
)
def test_a_harmless_difference_is_named_and_passes(change, word):
    first = verdicts(change, {}, {})[0]
    assert (first.verdict, word in first.reasons[0]) == ("pass", True)


def test_lis_band_is_reported_as_published_but_only_a_large_departure_flags():
    healthy = verdicts(*({"ccc": ccc} for ccc in np.random.default_rng(0).normal(1, 0.005, 300)))
    assert np.mean([record.metrics["ccc_outlier"] for record in healthy]) == pytest.approx(0.32, abs=0.06)
    assert {record.verdict for record in healthy} == {"pass"}
    table_1 = (1.01, 1.02, 1.01, 1.01, 0.95, 0.99, 1.03, 1.03, 1.02, 1.02, 1.00, 1.01)
    records = verdicts(*({"ccc": ccc} for ccc in table_1))
    assert [ccc for ccc, record in zip(table_1, records, strict=True) if record.verdict != "pass"] == [0.95]


def test_a_shaded_cine_raises_every_ccc_and_flags_only_the_frame_that_drops():
    records = verdicts(*({"ccc": ccc} for ccc in (1.1, 1.11, 1.04, 1.1)))
    assert [record.verdict for record in records] == ["pass", "pass", "review", "pass"]
