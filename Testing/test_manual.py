"""The manual's examples run, it names every flag, and its links lead somewhere."""

import re
import shlex
from pathlib import Path

import pytest

import TR4DMRILib as tr
from TR4DMRILib.cli.main import build_parser, main

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / "docs" / page).read_text(encoding="utf-8"), re.S | re.M)


@pytest.mark.slow
def test_the_command_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("cohort.csv").write_text(blocks("commands.md", "csv")[0], encoding="utf-8")
    for line in "".join(blocks("commands.md", "sh")).splitlines():
        assert main([*shlex.split(line)[1:], "--progress", "none"]) == 0, line
    folders = ("result", "from-slices", "from-radial", "from-rcaspr", "cohort/first")
    assert [tr.Result(name).method for name in folders] == ["reconstruct", "slices", "radial", "rcaspr", "reconstruct"]
    assert [name for name in folders if tr.Result(name).is_compact] == ["from-radial", "from-rcaspr"]
    assert tr.Result("from-phases").method == "phases"
    for name in folders[1:4]:
        result = tr.Result(name)
        assert tr.vic(result.series("phases")[-1].array, tr.warp(result.reference, result.motion(-1)).array) > 0.95


@pytest.mark.slow
def test_the_python_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("".join(blocks("python.md", "python")), names)
    assert names["target"].volumes_ml.mean() == pytest.approx(33.5, rel=0.1)  # a ball of 40 mm
    monkeypatch.chdir("study")
    exec(blocks("reconstruct.md", "python")[0], names)
    assert names["now"].positions["GTV"] == pytest.approx((-68, 14, 57), abs=10)


def test_every_public_name_is_in_the_python_reference():
    page = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    assert [name for name in tr.__all__ if f"`{name}" not in page] == ["__version__"]


def test_every_flag_is_in_the_manual():
    named = set(re.findall(r"--[\w-]+", " ".join(page.read_text(encoding="utf-8") for page in PAGES)))
    commands = build_parser()._subparsers._group_actions[0].choices.values()
    spellings = [action.option_strings for command in commands for action in command._actions]
    assert [flags for flags in spellings if flags and named.isdisjoint(flags)] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_links_lead_to_files_and_headings(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]
