"""The further images that a method is to carry along its motion, each with any registration that it needs."""

from __future__ import annotations

import re
from typing import Any

import ctk
import qt

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.io.result.schema import OWN_SERIES, checked_series_name
from TR4DMRILib.panel.section import Section
from TR4DMRILib.panel.widgets import form_in, path_in, set_up_selector, show_path
from TR4DMRILib.scene import desktop
from TR4DMRILib.scene.parameters import CARRIED, Parameters
from TR4DMRILib.scene.translation import _

_IMAGE = _("Any further sharp image, such as Dixon, diffusion or the planning CT. It becomes a series of the result.")
_REGISTRATION = _("A CT, or an image of another day, needs the clinic's registration: a file, or the word identity.")
_LONGEST_NAME = 28


class CarriedForm:
    """It always offers one selector more than it holds."""

    def __init__(self, section: Section, box: qt.QWidget) -> None:
        self._section, self._box = section, box
        self._rows: list[tuple[qt.QWidget, Any, ctk.ctkPathLineEdit]] = []

    def refresh(self) -> None:
        parameters = self._section.parameters
        nodes = [*parameters.nodes(_key(parameters)), None]
        while len(self._rows) < len(nodes):
            self._add_row(len(self._rows))
        for place, (frame, selector, edit) in enumerate(self._rows):
            node = nodes[min(place, len(nodes) - 1)]
            frame.setVisible(place < len(nodes))
            selector.setCurrentNodeID("" if node is None else node.GetID())
            edit.setEnabled(node is not None)
            show_path(edit, "" if node is None else parameters.get(_key(parameters, node), ""))

    def _add_row(self, place: int) -> None:
        parameters, (frame, form) = self._section.parameters, form_in(self._box)
        selector, edit = desktop.node_selector(), ctk.ctkPathLineEdit()
        edit.showHistoryButton = False
        set_up_selector(selector, ["vtkMRMLScalarVolumeNode"], self._section.logic.scene)
        for widget, name, caption, tip in (
            (selector, "carried", _("Image to carry:"), _IMAGE),
            (edit, "carried_registration", _("Its registration:"), _REGISTRATION),
        ):
            widget.setObjectName(f"{name}_{place}")
            widget.setToolTip(tip)
            form.addRow(caption, widget)

        def store() -> None:
            nodes = parameters.nodes(_key(parameters))
            nodes[place : place + 1] = [selector.currentNode()]
            parameters.set_nodes(_key(parameters), nodes)

        self._section.on(selector.nodeActivated, store)
        self._section.on_path(edit, lambda: parameters.set(_key(parameters, selector.currentNode()), path_in(edit)))
        self._rows.append((frame, selector, edit))


def carry_keywords(parameters: Parameters) -> dict[str, Any]:
    """For the chosen method's run. Each series is named after its node."""
    images: dict[str, Any] = {}
    for node in parameters.nodes(_key(parameters)):
        name = re.sub(r"[^\w+-]+", " ", node.GetName())[:_LONGEST_NAME].strip(" _+-")
        try:
            name = checked_series_name(name, [*OWN_SERIES, *images])
        except InputError:
            name = f"image {len(images) + 1}"
        images[name] = node
    paths = {name: parameters.get(_key(parameters, node)) for name, node in images.items()}
    return (
        {"carry": images, "carry_registration": {name: path for name, path in paths.items() if path}} if images else {}
    )


def _key(parameters: Parameters, node: Any = None) -> str:
    """Of the images or, given one, of its registration."""
    return f"{parameters.method}.{CARRIED}" + ("" if node is None else f".{node.GetID()}")
