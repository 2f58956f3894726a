"""What only the desktop application offers: its dialogs, its package installer and its other modules."""

from __future__ import annotations

import importlib.metadata
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import slicer

from TR4DMRILib.core.product import NAME
from TR4DMRILib.scene.translation import _

#: Beside the library, in a clone as in an installed extension.
RESOURCES = Path(__file__).resolve().parents[2] / "Resources"

_BUNDLED = ("numpy", "scipy", "SimpleITK", "pydicom", "highdicom", "pillow")
_FOR_SPEED = "requirements.txt"
_offered: set[str] = set()


def node_selector() -> Any:
    return slicer.qMRMLNodeComboBox()


def confirm(question: str) -> bool:
    return slicer.util.confirmOkCancelDisplay(question, NAME)


def show_browser(browser: slicer.vtkMRMLSequenceBrowserNode) -> None:
    """Hand a browser to the Sequences toolbar, if there is an application."""
    if hasattr(slicer, "app"):
        slicer.modules.sequences.showSequenceBrowser(browser)


def segment_editor() -> Any:
    return slicer.qMRMLSegmentEditorWidget()


def editor_state(scene: slicer.vtkMRMLScene) -> slicer.vtkMRMLSegmentEditorNode:
    """The settings of the panel's own editor, apart from those of the Segment Editor module."""
    node = scene.GetSingletonNode(NAME, "vtkMRMLSegmentEditorNode")
    if node is None:
        node = slicer.vtkMRMLSegmentEditorNode()
        node.SetSingletonTag(NAME)
        node.SetSaveWithScene(False)
        node = scene.AddNode(node)
    return node


def remembered(key: str) -> str:
    """A choice that outlasts the scene and the application. Empty if there is none."""
    return str(slicer.app.userSettings().value(f"{NAME}/{key}") or "") if hasattr(slicer, "app") else ""


def remember(key: str, value: str) -> None:
    slicer.app.userSettings().setValue(f"{NAME}/{key}", value)


def offer_speed() -> None:
    """Offer the optional packages that make the work fast, once in each run of Slicer."""
    from slicer import packaging

    if _FOR_SPEED in _offered or packaging.pip_check(packaging.load_requirements(RESOURCES / _FOR_SPEED)):
        return
    _offered.add(_FOR_SPEED)
    question = _(
        "Install the optional Python packages numba and threadpoolctl? They make TR4DMRI several times as fast, and"
        " are downloaded into Slicer's Python. Everything also works without them."
    )
    if slicer.util.confirmYesNoDisplay(question, NAME):
        offer_packages(_FOR_SPEED, ask=False)


def offer_packages(requirements_file: str | None, *, ask: bool = True) -> bool:
    """Install what is missing of a file in ``Resources``. False if that is declined or fails.

    Slicer's own packages are held at their versions.
    """
    if requirements_file is None:
        return True
    from slicer import packaging

    with tempfile.TemporaryDirectory() as folder:
        constraints = Path(folder, "constraints.txt")
        constraints.write_text("".join(map(_pinned, _BUNDLED)), encoding="utf-8")
        try:
            requirements = packaging.load_requirements(RESOURCES / requirements_file)
            packaging.pip_ensure(requirements, constraints=constraints, prompt_install=ask, requester=NAME)
        except (RuntimeError, OSError, subprocess.CalledProcessError):
            return False
    return True


def _pinned(name: str) -> str:
    try:
        return f"{name}=={importlib.metadata.version(name)}\n"
    except importlib.metadata.PackageNotFoundError:
        return ""
