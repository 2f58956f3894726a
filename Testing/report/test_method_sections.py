import pytest

from TR4DMRILib.report.method_sections import t2_repair_section


@pytest.mark.parametrize(("repaired", "sentence"), [([], "No slice was repaired"), ([3], "counted from 0: 3")])
def test_the_t2_section_is_drawn_whether_or_not_a_slice_was_repaired(repaired, sentence):
    curve = [0.9, 0.95, 0.93]
    assert sentence in t2_repair_section({"before": curve, "after": curve, "repaired": repaired})
