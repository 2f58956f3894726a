import base64
import io
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

from Testing.analysis.moving_ball import CENTRE, GRID, RADIUS, ball, breathing, write_result
from Testing.report.browser import browser
from TR4DMRILib.analysis.motion.breathing_trace import breathing_trace
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.orientation import Reordering
from TR4DMRILib.methods.track import track
from TR4DMRILib.report.page import write_report
from TR4DMRILib.report.pictures import png
from TR4DMRILib.report.player import choose_frames

PATH = breathing(np.arange(25) / 2, [10, 10, 17])
TEXT = "</script><img src=x onerror=\"document.title=1\"> & 'é'"
DETAILS = {
    "t2_repair": {"axis": 1, "before": [0.95, 0.7, 0.72, None], "after": [0.95, 0.93, 0.94, None], "repaired": [2]},
    "summary": {TEXT: TEXT, "Spokes dropped (%)": 4.25},
    "plots": [
        {
            "title": "Self-gating",
            "x_label": TEXT,
            "y_label": "Position",
            "curves": [{"name": TEXT, "x": np.arange(9000) / 30, "y": np.sin(np.arange(9000) / 20)}],
            "spans": [{"start": 3, "stop": 9, "label": "too long"}],
        },
        {"title": "Nothing", "x_label": "x", "y_label": "y", "curves": [{"name": "", "x": [], "y": []}], "spans": []},
    ],
    "pictures": [{"title": "Grey", "caption": TEXT, "png": base64.b64encode(png(np.zeros((4, 4), np.uint8))).decode()}],
}


@pytest.fixture(scope="module")
def chromium(program, tmp_path_factory):
    with browser(program("chromium"), program("chromedriver"), tmp_path_factory.mktemp("profile")) as session:
        yield session


@pytest.fixture(scope="module")
def tracked(tmp_path_factory):
    """Stored feet first and mirrored, so that the report has to turn it."""
    result = write_result(
        tmp_path_factory.mktemp("report") / "résultat 1",
        PATH,
        grid=Reordering((2, 0, 1), (True, True, False)).grid(GRID),
        verdicts={5: "review", 6: "review", 20: "fail"},
        dicom={"PatientName": "Doe^Jane", "PatientID": "MRN-4711"},
        details=DETAILS,
        warnings=[TEXT],
    )
    track(result, seed=CENTRE, name=TEXT)
    return result


@pytest.fixture
def page(chromium, tracked):
    chromium.open(tracked.folder / "report.html")
    yield chromium
    assert chromium.errors() == []


def pane(session, column, plane):
    script = f"return document.querySelector('[data-column={column}][data-plane={plane}]').toDataURL()"
    picture = Image.open(io.BytesIO(base64.b64decode(session.run(script).split(",")[1])))
    return np.asarray(picture.convert("RGB")).astype(int)


def millimetres(pixels):
    """The distances right of and below the pane's middle of some pixels. The widest plane, 72 mm, fills the pane."""
    return (np.argwhere(pixels) + 0.5 - np.array(pixels.shape) / 2)[:, ::-1] * 72 / pixels.shape[1]


def test_the_verdict_comes_first_and_gives_its_reasons(page):
    assert page.text("section h2") == "Fail: 1 of 25 frames failed, and 2 more need review"
    assert page.text("#verdict .reasons").splitlines() == [
        "fail Frame 20: The left diaphragm is 20.0 mm off.",
        "review Frames 5\N{EN DASH}6: The left diaphragm is 5.0 to 6.0 mm off.",
    ]
    assert page.text("#readout").startswith("Frame 20")
    assert "not a medical device" in page.text("header")
    assert "could not run" in page.text("#quality")


def test_the_player_shows_each_plane_the_right_way_round_with_its_contour(page):
    page.click('#verdict li a[data-frame="20"]')
    assert page.text("#readout").startswith("Frame 20 at 10.00 s fail")
    left, back, up = CENTRE + PATH[20]
    for plane, expected in {"Coronal": (left, -up), "Sagittal": (back, -up)}.items():
        red, _, blue = np.moveaxis(pane(page, "t1", plane), -1, 0)
        contour = millimetres(ndimage.binary_erosion((red > 245) & (blue < 40), np.ones((2, 2))))  # the thick line
        distances = np.linalg.norm(contour - expected, axis=1)
        assert np.mean(np.abs(distances - RADIUS) < 1.6) > 0.9
    page.click("#contours")
    page.click('#verdict svg a[data-frame="2"]')
    left, back, up = CENTRE + PATH[2]
    for column in ("cine", "t1", "t2", "overlay"):
        for plane, expected in {"Coronal": (left, -up), "Sagittal": (back, -up), "Axial": (left, back)}.items():
            green = pane(page, column, plane)[..., 1]
            bright = millimetres(green > 0.4 * np.percentile(green, 97))
            assert bright[np.linalg.norm(bright - expected, axis=1) < 14].mean(axis=0) == pytest.approx(expected, abs=1)


def test_the_player_plays_pauses_and_zooms(page):
    page.click("#play")
    page.click("#play")
    assert int(page.run("return document.getElementById('position').value")) >= 1
    assert page.text("#play") == "Play"
    before = pane(page, "t1", "Coronal")
    page.click("#zoom")
    assert pane(page, "t1", "Coronal").shape != before.shape


def test_every_motion_figure_and_table_marks_the_frames_that_did_not_pass(page):
    script = """return [...document.querySelectorAll('#target-1 figure, #breathing figure')].map(figure =>
        figure.querySelectorAll('.mark.review, .mark.fail').length >= 2 || figure.innerText.includes('did not pass'))"""
    assert page.run(script) == [True] * 7
    rows = page.run("return [...document.querySelectorAll('#target-1 .figures tbody tr')].map(row => row.className)")
    assert rows == ["review", "pass", "fail"]


def test_text_stays_text_and_the_file_stands_alone_and_names_nobody(page, tracked):
    assert page.run("return document.title") == "TR4DMRI report"
    assert page.text("#target-1 h2") == f"Target: {TEXT}"
    assert page.text("#method").count(TEXT) == 5
    assert "Slices repaired, counted from 0: 2." in page.text("#t2-repair")
    assert page.run("return performance.getEntriesByType('resource').length") == 0
    assert page.run("return [...document.images].every(image => image.naturalWidth > 0)")
    content = (tracked.folder / "report.html").read_text(encoding="utf-8")
    assert "ab" * 32 in content
    for private in ("Doe^Jane", "MRN-4711", "résultat", "://"):
        assert private not in content


def test_it_prints_on_a_few_pages_with_the_pictures(page):
    document = page.pdf()
    assert 3 <= len(re.findall(rb"/Type\s*/Page\b", document)) <= 7
    assert len(re.findall(rb"/Subtype\s*/Image", document)) >= 12


@pytest.mark.slow
@pytest.mark.parametrize(
    ("grid", "path", "cyclic", "panes"),
    [
        (GRID, PATH[:8], True, 3),
        (Grid.centred((44, 30, 1), (2, 2, 6), (CENTRE[0], 0, 0)), PATH, False, 4),
        (GRID, np.zeros((1, 3)), False, 12),
    ],
    ids=["phases", "single slice", "one still frame"],
)
def test_other_kinds_of_result_show_with_and_without_a_target(chromium, tmp_path, grid, path, cyclic, panes):
    result = write_result(tmp_path / "r", path, grid=grid, cyclic=cyclic)
    chromium.open(write_report(result))
    assert chromium.text("section h2").startswith("Pass")
    assert "No target is tracked yet" in chromium.text("#breathing")
    track(result, seed=CENTRE)
    chromium.open(result.folder / "report.html")
    assert chromium.run("return document.querySelectorAll('#panes canvas').length") == panes
    assert not re.search(r"\b(nan|None|undefined)\b", chromium.text("body"))
    assert chromium.errors() == []


def test_the_trace_without_a_target_is_the_motion_of_the_clearest_moving_edge(tracked):
    trace = breathing_trace(tracked)
    assert trace.path_mm == pytest.approx(PATH, abs=1e-3)
    assert trace.statistics["period_s"]["mean"] == pytest.approx(4, abs=0.05)


def test_a_long_series_keeps_real_time_the_extremes_and_the_failures():
    verdicts = ["fail" if index == 700 else "review" if index > 400 else "pass" for index in range(800)]
    depth = np.where(np.arange(800) == 555, 9.0, np.sin(np.arange(800)))
    frames = choose_frames(verdicts, depth, 120)
    assert len(frames) == 120
    assert {555, 700, *range(80)} <= set(frames)


def test_a_damaged_target_is_named_and_the_rest_are_shown(tracked, tmp_path):
    folder = shutil.copytree(tracked.folder, tmp_path / "r")
    track(folder, mask=ball(GRID), name="Node").files[-1].write_text("{", encoding="utf-8")
    content = write_report(folder).read_text(encoding="utf-8")
    assert "The target Node cannot be read" in content
    assert 'id="target-1"' in content


@pytest.mark.slow
def test_it_needs_no_optional_package(chromium, tracked, tmp_path):
    folder = shutil.copytree(tracked.folder, tmp_path / "r")
    script = (
        "import sys; sys.modules.update(dict.fromkeys(['matplotlib', 'numba', 'nibabel', 'highdicom']));"
        "from TR4DMRILib.report.page import write_report; write_report(sys.argv[1])"
    )
    subprocess.run([sys.executable, "-c", script, folder], check=True)
    chromium.open(folder / "report.html")
    assert pane(chromium, "t1", "Coronal").mean() > 30
