import json
import re
import tomllib

import pytest

from Testing.cmake_lists import FOLDERS, LIST, ROOT, files_in


@pytest.mark.parametrize("name", FOLDERS)
def test_cmake_lists_the_files_on_disk(name):
    text = (ROOT / name / "CMakeLists.txt").read_text(encoding="utf-8")
    listed = sorted(file for _, files in LIST.findall(text) for file in files.split())
    assert listed == files_in(ROOT / name), "run: python -m Testing.cmake_lists"
    assert f"add_subdirectory({name})" in (ROOT / "CMakeLists.txt").read_text(encoding="utf-8")


def test_the_module_file_is_alone_because_slicer_takes_each_script_there_for_a_module():
    assert files_in(ROOT / "TR4DMRI") == ["TR4DMRI.py"]


def test_slicer_is_offered_the_versions_that_the_project_asks_for():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]

    def offered(name):
        lines = (ROOT / "Resources" / name).read_text(encoding="utf-8").splitlines()
        return {line for line in lines if not line.startswith("#")}

    assert offered("requirements.txt") <= set(project["dependencies"])
    assert offered("requirements-kspace.txt") == set(project["optional-dependencies"]["kspace"])


def test_the_index_entry_has_what_slicers_schema_requires():
    entry = json.loads((ROOT / "TR4DMRI.json").read_text(encoding="utf-8"))
    assert {"$schema", "category", "scm_url"} <= entry.keys()


def test_the_extension_comes_with_its_licence_and_manual():
    installed = re.findall(
        r"install\((?:FILES|DIRECTORY) (.*?) DESTINATION", (ROOT / "CMakeLists.txt").read_text("utf-8")
    )
    names = " ".join(installed).split()
    assert {"LICENSE", "docs"} <= set(names)
    assert all((ROOT / name).exists() for name in names)
