"""What only the desktop application offers: its dialogs, its package installer and its other modules."""

from __future__ import annotations

import importlib.metadata
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import slicer

from TR4DMRILib.core.product import NAME

#: Beside the library, in a clone as in an installed extension.
RESOURCES = Path(__file__).resolve().parents[2] / "Resources"

_BUNDLED = ("numpy", "scipy", "SimpleITK", "pydicom", "highdicom", "pillow")
_declined: set[str] = set()


def node_selector() -> Any:
    return slicer.qMRMLNodeComboBox()


def confirm(question: str) -> bool:
    return slicer.util.confirmOkCancelDisplay(question, NAME)


def show_browser(browser: slicer.vtkMRMLSequenceBrowserNode) -> None:
    """Hand a browser to the Sequences toolbar."""
    slicer.modules.sequences.showSequenceBrowser(browser)


def edit_segmentation(segmentation: slicer.vtkMRMLSegmentationNode, image: slicer.vtkMRMLScalarVolumeNode) -> None:
    slicer.util.selectModule("SegmentEditor")
    editor = slicer.util.getModuleWidget("SegmentEditor").editor
    editor.setSegmentationNode(segmentation)
    editor.setSourceVolumeNode(image)


def offer_packages(requirements_file: str | None, *, required: bool = False) -> bool:
    """Offer to install what is missing of a file in ``Resources``. False if that is declined or fails.

    Packages that are not required are offered once in each run of Slicer. Slicer's own are held at their versions.
    """
    if requirements_file is None:
        return True
    if requirements_file in _declined and not required:
        return False
    from slicer import packaging

    with tempfile.TemporaryDirectory() as folder:
        constraints = Path(folder, "constraints.txt")
        constraints.write_text("".join(map(_pinned, _BUNDLED)), encoding="utf-8")
        try:
            requirements = packaging.load_requirements(RESOURCES / requirements_file)
            packaging.pip_ensure(requirements, constraints=constraints, requester=NAME)
        except (RuntimeError, OSError, subprocess.CalledProcessError):
            _declined.add(requirements_file)
            return False
    return True


def _pinned(name: str) -> str:
    try:
        return f"{name}=={importlib.metadata.version(name)}\n"
    except importlib.metadata.PackageNotFoundError:
        return ""
