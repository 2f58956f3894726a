"""Rewrites the file lists of the CMake files from what is on disk: ``python -m Testing.cmake_lists``."""

import re
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
FOLDERS = ("TR4DMRI", "TR4DMRILib", "Resources")
LIST = re.compile(r"set\(MODULE_PYTHON_(SCRIPTS|RESOURCES)\n([^)]*)\)")


def files_in(folder):
    """What an installed extension needs of a folder, as sorted relative paths."""
    paths = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    kept = (path for path in paths if not any(part.startswith((".", "__pycache__")) for part in path.parts))
    return sorted(path.as_posix() for path in kept if path.name != "CMakeLists.txt")


def rewrite(folder):
    def listed(match):
        names = [name for name in files_in(folder) if name.endswith(".py") == (match[1] == "SCRIPTS")]
        return "\n  ".join([f"set(MODULE_PYTHON_{match[1]}", *names, ")"])

    path = folder / "CMakeLists.txt"
    path.write_text(LIST.sub(listed, path.read_text(encoding="utf-8")), encoding="utf-8", newline="\n")


if __name__ == "__main__":
    for name in FOLDERS:
        rewrite(ROOT / name)
