"""The clinic's registration of the MR with the planning CT. All such forms show the same choice."""

from __future__ import annotations

from typing import Any

import ctk
import qt

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.panel.section import Section
from TR4DMRILib.panel.widgets import choice_of, form_in, offer, path_in, set_up_selector, show_path
from TR4DMRILib.scene import desktop
from TR4DMRILib.scene.parameters import LIES_ON, Parameters
from TR4DMRILib.scene.translation import _

_FILE, _NODE, _MOVES = "registration.file", "registration.node", "registration.moves"
_TRANSFORMS = [f"vtkMRML{kind}TransformNode" for kind in ("", "Linear", "Grid", "BSpline")]
_DIRECTIONS = {"mr": _("The MR onto the CT"), "ct": _("The CT onto the MR")}


class RegistrationForm:
    def __init__(self, section: Section, box: qt.QWidget, group: str) -> None:
        parameters = self._parameters = section.parameters
        self._path, self._selector, self._moves = ctk.ctkPathLineEdit(), desktop.node_selector(), qt.QComboBox()
        self._path.showHistoryButton = False
        set_up_selector(self._selector, _TRANSFORMS, section.logic.scene)
        rows = (
            (self._path, "registration", _("Registration:"), _("A DICOM Spatial Registration, or a transform file.")),
            (self._selector, "transform", _("Or transform:"), _("A transform in the scene, in place of a file.")),
            (self._moves, "moves", _("It moves:"), _("The image that you put under it. A DICOM file says so itself.")),
        )
        form = form_in(box)[1]
        for widget, name, caption, tip in rows:
            widget.setObjectName(f"{group}_{name}")
            widget.setToolTip(tip)
            form.addRow(caption, widget)
        section.on_path(self._path, lambda: parameters.set(_FILE, path_in(self._path)))
        section.on(self._selector.nodeActivated, lambda: parameters.set_node(_NODE, self._selector.currentNode()))
        section.on(self._moves.currentIndexChanged, lambda: parameters.set(_MOVES, choice_of(self._moves)))

    def refresh(self) -> None:
        node = self._parameters.node.GetNodeReference(_NODE)
        show_path(self._path, self._parameters.get(_FILE, ""))
        self._selector.setCurrentNodeID("" if node is None else node.GetID())
        offer(self._moves, _DIRECTIONS, self._parameters.get(_MOVES, "mr"))

    def values(self) -> dict[str, Any]:
        return chosen_registration(self._parameters)


def chosen_registration(parameters: Parameters) -> dict[str, Any]:
    """The keywords for tracking, dose and export; none if no registration is chosen."""
    path, node = parameters.get(_FILE), parameters.node.GetNodeReference(_NODE)
    if path and node is not None:
        raise InputError("registration", "both a file and a transform are chosen", "Clear one of them")
    if not path and node is None:
        return {}
    return {"registration": path or node, "invert_registration": parameters.get(_MOVES) == "ct"}


def lies_on_mr(parameters: Parameters) -> bool:
    """Whether the user has said that the plan needs no registration."""
    return parameters.get(LIES_ON) == "mr"
