"""A form made from a method's row in the table of methods, and bound to the parameter node."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import ctk
import qt

from TR4DMRILib.methods.table import Input, Method
from TR4DMRILib.panel.section import Section
from TR4DMRILib.panel.widgets import form_in, path_in, set_up_selector, show_path
from TR4DMRILib.scene import desktop
from TR4DMRILib.scene.case import choose_inputs
from TR4DMRILib.scene.translation import _

NEW_CASE = _("This is another case, so the inputs of the last one are no longer chosen.")
_MOST_LISTED = 3
_IMAGES = ("vtkMRMLSequenceNode", "vtkMRMLMultiVolumeNode")
_NODE_TYPES = {
    "volume": ("vtkMRMLScalarVolumeNode",),
    "volumes": ("vtkMRMLScalarVolumeNode", *_IMAGES),
    "series": _IMAGES,
    "mask": ("vtkMRMLSegmentationNode", "vtkMRMLLabelMapVolumeNode", "vtkMRMLScalarVolumeNode"),
}


class InputsForm:
    """An input that takes several nodes offers one selector more than it holds. Many are counted, not listed."""

    def __init__(self, section: Section, box: qt.QWidget, method: Method, inputs: Sequence[Input]) -> None:
        self._section, self._method, self._inputs = section, method, inputs
        self._counts: dict[str, qt.QPushButton] = {}
        self._edits: dict[str, ctk.ctkPathLineEdit] = {}
        self._lists: dict[str, tuple[qt.QVBoxLayout, list[Any]]] = {}
        self.frame, form = form_in(box)
        for wanted in inputs:
            widget = self._path_edit(wanted) if wanted.kind == "file" else self._selector_list(wanted)
            widget.setToolTip(_(wanted.description))
            form.addRow(_(wanted.label) + ":", widget)

    def refresh(self) -> None:
        chosen = self._section.parameters.inputs(self._method.name)
        for wanted in self._inputs:
            if wanted.kind == "file":
                show_path(self._edits[wanted.name], chosen[wanted.name] or "")
                continue
            nodes = wanted.items(chosen[wanted.name])
            selectors = self._lists[wanted.name][1]
            count = 0 if len(nodes) > _MOST_LISTED else len(nodes) + 1 if wanted.many else 1
            self._counts[wanted.name].setText(_("{count} images: choose anew").format(count=len(nodes)))
            self._counts[wanted.name].setVisible(not count)
            while len(selectors) < count:
                self._add_selector(wanted)
            for place, selector in enumerate(selectors):
                selector.setCurrentNodeID(nodes[place].GetID() if place < len(nodes) else "")
                selector.setVisible(place < count)

    def _store(self, wanted: Input, value: Any) -> None:
        section, inputs = self._section, {wanted.name: value}
        if self._method.drives:
            section.parameters.set_inputs(self._method.name, inputs)
        elif choose_inputs(section.parameters, self._method.name, inputs):
            section.logic.show_inputs()
            section.activity.tell(NEW_CASE)

    def _path_edit(self, wanted: Input) -> qt.QWidget:
        edit = self._edits[wanted.name] = ctk.ctkPathLineEdit()
        edit.setObjectName(f"{self._method.name}_{wanted.name}")
        edit.showHistoryButton = False
        self._section.on_path(edit, lambda: self._store(wanted, path_in(edit)))
        return edit

    def _selector_list(self, wanted: Input) -> qt.QWidget:
        frame = qt.QWidget()
        layout = qt.QVBoxLayout(frame)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(2)
        self._lists[wanted.name] = (layout, [])
        layout.addWidget(button := self._counts.setdefault(wanted.name, qt.QPushButton()))
        self._section.on(button.clicked, lambda: self._store(wanted, []))
        return frame

    def _add_selector(self, wanted: Input) -> None:
        layout, selectors = self._lists[wanted.name]
        place = len(selectors)
        selector = desktop.node_selector()
        selector.setObjectName(f"{self._method.name}_{wanted.name}_{place}")
        selector.noneDisplay = _("Add another") if place else _("Choose") if wanted.least else _("None")
        of_images = ("vtkMRMLSequenceNode", "DataNodeClassName", "vtkMRMLScalarVolumeNode")
        set_up_selector(selector, _NODE_TYPES[wanted.kind], self._section.logic.scene, of_images)

        def store() -> None:
            nodes = wanted.items(self._section.parameters.inputs(self._method.name)[wanted.name])
            nodes[place : place + 1] = [selector.currentNode()]
            self._store(wanted, nodes if wanted.many else nodes[0])

        # Only the user's own choice counts: when its node is deleted, a selector moves on to some other node.
        self._section.on(selector.nodeActivated, store)
        layout.addWidget(selector)
        selectors.append(selector)
