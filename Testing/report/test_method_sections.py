import html
import re
import shutil
from pathlib import Path

import pytest

from Testing.analysis.moving_ball import GRID, ball
from TR4DMRILib.core.field import Field
from TR4DMRILib.core.reconstruction import Frame, FrameRecord, Reconstruction
from TR4DMRILib.core.volume import Source
from TR4DMRILib.io.result.writer import ResultWriter
from TR4DMRILib.methods.phases.settings import PhasesSettings
from TR4DMRILib.methods.reconstruct.settings import ReconstructSettings
from TR4DMRILib.report.method_sections import provenance_section, t2_repair_section
from TR4DMRILib.report.page import write_report


@pytest.mark.parametrize(("repaired", "sentence"), [([], "No slice was repaired"), ([3], "counted from 0: 3")])
def test_the_t2_section_is_drawn_whether_or_not_a_slice_was_repaired(repaired, sentence):
    curve = [0.9, 0.95, 0.93]
    assert sentence in t2_repair_section({"before": curve, "after": curve, "repaired": repaired})


def test_the_effect_of_the_t2_repair_is_that_on_the_repaired_slices_alone():
    before, after = [0.6] + [0.95] * 9 + [0.7, 0.8] + [0.95] * 30, [0.9] + [0.95] * 9 + [0.92, 0.94] + [0.95] * 30
    text = html.unescape(t2_repair_section({"before": before, "after": after, "repaired": [0, 11]}))
    assert "was 0.700 before the repair, and 0.920 after" in text
    assert "other slices it is 0.950" in text
    assert re.findall(r"<td>(.*?)</td>", text) == ["Before", "0.600", "0.750", "After", "0.900", "0.930"]


@pytest.mark.parametrize(
    ("settings", "roles", "listed", "left_out"),
    [
        (ReconstructSettings(), ["bh"], {"engine", "sliding"}, {"demons_alpha", "t2_repair", "last_frame"}),
        (ReconstructSettings(engine="demons"), ["t2_1"], {"demons_alpha", "t2_repair"}, {"sliding"}),
        (PhasesSettings(), ["phases"], {"sliding"}, {"interpolation"}),
        (PhasesSettings(), ["phases", "carried CT"], {"interpolation"}, {"period_s"}),
    ],
)
def test_only_the_settings_that_applied_are_listed(tmp_path, settings, roles, listed, left_out):
    image = ball(GRID.with_spacing(8))
    with ResultWriter(tmp_path / "r") as writer:
        writer.begin(Reconstruction("test", settings, image, (0.0,), (), dict.fromkeys(roles, Source())))
        writer.add(Frame({"t1": image}, Field.zero(image.grid)), FrameRecord(0.0, "pass"))
        result = writer.commit()
    names = set(re.findall(r'<th scope="row">(.*?)</th>', provenance_section(result)))
    assert listed <= names
    assert not left_out & names
    assert left_out <= set(result.record["settings"])


@pytest.mark.parametrize(("kept", "has_uncertainty"), [("format-1-result", False), ("format-2-result", True)])
def test_a_result_of_a_release_gets_a_report(tmp_path, kept, has_uncertainty):
    folder = shutil.copytree(Path(__file__).parents[1] / "io/result" / kept, tmp_path / "r")
    content = write_report(folder).read_text(encoding="utf-8")
    assert "does not record which of its settings had no effect" in content
    assert ('id="uncertainty"' in content) == has_uncertainty
