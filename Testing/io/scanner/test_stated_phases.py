import pytest
from hypothesis import given
from hypothesis import strategies as st

from TR4DMRILib.io.scanner.runs import protocol_of
from TR4DMRILib.io.scanner.stated_phases import StatedPhase, breathing_order, stated_phases

SPELLINGS = [
    "Gated, {}%",
    "P4^P100^S300^I00008, Gated, {}.0%A",
    "Gated, {},0 %",
    "T={}%,PR=44% - 54%,AR()=70 - 78",
    "Chest ASIR 40% T={}%",
    "Thorax 3.0 B30f TRIGGER_DELAY {}%",
    "RespLow 2.0 Qr40 S3 {}% iMAR",
    "4D Lung in breath 2.0 Phase{}% Extended",
    "ct_{:03}pct.nii.gz",
]


@pytest.mark.parametrize("spelling", SPELLINGS)
@given(st.lists(st.integers(0, 100), min_size=2, max_size=12, unique=True))
def test_a_share_of_the_time_is_read_in_any_spelling(spelling, percents):
    names = [spelling.format(percent) for percent in percents]
    assert stated_phases(names) == tuple(StatedPhase(percent) for percent in percents)
    assert len({protocol_of(name) for name in names}) == 1


@pytest.mark.parametrize("spelling", ["B30f {0}% {1}", "Br38 {0} %{1} iMAR", "4D_{1}_{0}%", "{0}%_{1}.nii"])
@pytest.mark.parametrize("words", [("In", "Ex"), ("IN", "EX"), ("insp", "exp"), ("Inhale", "Exhale")])
@given(st.lists(st.tuples(st.integers(0, 100), st.booleans()), min_size=2, max_size=12, unique=True))
def test_a_depth_is_read_with_its_limb(spelling, words, depths):
    names = [spelling.format(percent, words[is_out]) for percent, is_out in depths]
    assert stated_phases(names) == tuple(StatedPhase(percent, ("In", "Ex")[is_out]) for percent, is_out in depths)
    assert len({protocol_of(name) for name in names}) == 1


@pytest.mark.parametrize(
    "names",
    [
        ["iDose 40%"] * 2,
        ["30%", "average"],
        ["zoom 120%", "zoom 150%"],
        ["30%"],
        [],
        ["a1%20b", "a2%20b"],
        [f"TT={n}0.0s" for n in range(9)],
        ["Phase 5", "Phase 50"],
    ],
)
def test_other_percentages_are_no_phases(names):
    assert stated_phases(names) is None


@given(st.lists(st.text("0123456789%., _-=inexINEXpcté", max_size=30), max_size=4))
def test_any_text_gives_a_phase_for_each_name_or_none(names):
    found = stated_phases(names)
    assert found is None or (len(found) == len(names) and all(0 <= phase.percent <= 100 for phase in found))


def ordered(text):
    names = text.split(", ")
    return ", ".join(names[at] for at in breathing_order(stated_phases(names)))


def test_depths_go_in_and_then_out_from_where_the_scanner_began():
    assert ordered("50% Ex, 50% In, 0% Ex, 100% In") == "0% Ex, 50% In, 100% In, 50% Ex"
    assert ordered("0% Ex, 0% In, 100% Ex, 100% In") == "0% In, 100% In, 100% Ex, 0% Ex"
    assert ordered("100% In, 50% Ex, 0% Ex, 50% In") == "100% In, 50% Ex, 0% Ex, 50% In"
    assert ordered("50%, 75%, 0%, 25%") == "0%, 25%, 50%, 75%"
