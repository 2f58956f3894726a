import re
from pathlib import Path

import pytest

import TR4DMRILib as tr
from TR4DMRILib.core.child import flag
from TR4DMRILib.core.grid import sides_in_words
from TR4DMRILib.scene.job import Job
from TR4DMRILib.scene.worker import Worker


def test_a_point_is_in_ras_in_the_scene_and_in_lps_elsewhere(logic, nodes):
    with pytest.raises(tr.InputError, match=r"^seed \(-500.0, 20.0, 30.0\).* spans X .* in LPS") as in_lps:
        tr.grow(nodes.result, (-500, 20, 30))
    logic.set_seed(nodes, (500, -20, 30))
    with pytest.raises(tr.InputError, match=r"^seed \(R 500.0, A -20.0, S 30.0\)") as here:
        logic.grow(nodes)
    words = ["track", str(nodes.folder), flag("seed", "-500,20,30")]
    with Worker() as worker, pytest.raises(tr.InputError) as from_worker:
        Job(lambda progress: worker.run(words, progress)).wait()
    assert str(from_worker.value) == str(here.value)
    assert "LPS" not in str(here.value)
    lps, ras = (list(map(int, re.findall(r"-?\d+", each.value.cause))) for each in (in_lps, here))
    assert ras == [-lps[1], -lps[0], -lps[3], -lps[2], *lps[4:]]


def test_stored_text_names_sides_and_no_flags():
    assert sides_in_words((12, -30, -4)) == "12.0 mm left, 30.0 mm anterior, 4.0 mm inferior"
    library = Path(tr.__file__).parent
    stored = ("analysis", "breathing", "export", "io", "kspace", "methods")
    files = [path for folder in stored for path in (library / folder).rglob("*.py")]
    flagged = re.compile(r"(?i)\b(?:give|use|set|see|with|raise) --")
    assert [path.name for path in files if flagged.search(path.read_text(encoding="utf-8"))] == []
