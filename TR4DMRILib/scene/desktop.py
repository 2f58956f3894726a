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


def editor_state(scene: slicer.vtkMRMLScene, module: str = NAME) -> slicer.vtkMRMLSegmentEditorNode:
    """The settings of the panel's own editor or, with ``SegmentEditor``, those of that module."""
    node = scene.GetSingletonNode(module, "vtkMRMLSegmentEditorNode")
    if node is None:
        node = slicer.vtkMRMLSegmentEditorNode()
        node.SetSingletonTag(module)
        node.SetSaveWithScene(module != NAME)
        node = scene.AddNode(node)
    return node


def load_ui(name: str) -> Any:
    return slicer.util.loadUI(str(RESOURCES / "UI" / f"{name}.ui"))


def main_window() -> Any:
    return slicer.util.mainWindow()


def remembered(key: str) -> str:
    """A choice that outlasts the scene and the application. Empty if there is none."""
    return str(slicer.app.userSettings().value(f"{NAME}/{key}") or "") if hasattr(slicer, "app") else ""


def remember(key: str, value: str) -> None:
    slicer.app.userSettings().setValue(f"{NAME}/{key}", value)


def offer_speed() -> None:
    """Offer those of the optional packages for speed that exist for this computer, once in each run of Slicer."""
    from slicer import packaging

    listed = packaging.load_requirements(RESOURCES / _FOR_SPEED)
    offered = [each for each in listed if each.marker is None or each.marker.evaluate()]
    missing = [each.name for each in offered if not packaging.pip_check(each)]
    if _FOR_SPEED in _offered or not missing:
        return
    _offered.add(_FOR_SPEED)
    gain = _("It runs several times as fast with numba.") if "numba" in missing else _("It runs a little faster so.")
    question = _("Download these optional packages into Slicer's Python: {names}? TR4DMRI also works without. {gain}")
    if slicer.util.confirmYesNoDisplay(question.format(names=", ".join(missing), gain=gain), NAME):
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
