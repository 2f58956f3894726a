"""One case is current at a time: one patient's scans of one visit. What was chosen for another case is dropped."""

from __future__ import annotations

import contextlib
import dataclasses
import datetime
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import slicer

from TR4DMRILib.core.errors import TR4DMRIError
from TR4DMRILib.io.dicom.identity import PATIENT, patient_difference
from TR4DMRILib.io.result.reader import Result
from TR4DMRILib.methods.table import METHODS, TEACHING, method_named
from TR4DMRILib.scene import tree
from TR4DMRILib.scene.inputs.identity import dicom_of, folder_key, origin_of
from TR4DMRILib.scene.parameters import CARRIED, Parameters
from TR4DMRILib.scene.results.nodes import PREFIX, ResultNodes
from TR4DMRILib.scene.review.views import backgrounds
from TR4DMRILib.scene.sequences import sequence_behind
from TR4DMRILib.scene.translation import _

_CASE, _FILLED = PREFIX + "Case", "filled_from"
_OF_A_CASE = (
    "plan.",
    "registration.",
    "export.ct",
    "export.patient_",
    "export.allow_",
    "track.contour",
    "track.allow_",
    "track.leave_out",
)
"""The beginnings of the parameters' keys that hold for one case only, besides the inputs."""
_OF_A_SCAN = ("allow_", "first_frame", "last_frame", "frame_interval", "period_s", "reference")
"""The same for a method's settings that say something of one scan, and would be wrong for the next."""


@dataclasses.dataclass(frozen=True)
class PatientCase:
    """``key`` tells cases apart: the DICOM study or else the files' folder. ``caption`` is for the screen alone."""

    key: str
    caption: str
    patient: dict[str, str]

    @classmethod
    def of(cls, dicom: Mapping[str, str], key: str, folder_name: str) -> PatientCase:
        name = " ".join(dicom.get("PatientName", "").partition("=")[0].replace("^", " ").split())
        number, day = dicom.get("PatientID", ""), dicom.get("StudyDate", "")
        with contextlib.suppress(ValueError):
            day = datetime.datetime.strptime(day, "%Y%m%d").date().isoformat()
        who = [name, number and _("ID {number}").format(number=number)]
        who = who if any(who) else [folder_name, _("no patient named")]
        caption = " \N{MIDDLE DOT} ".join(filter(None, [*who, day or _("no date")]))
        return cls(
            dicom.get("StudyInstanceUID") or key, caption, {each: dicom[each] for each in PATIENT if dicom.get(each)}
        )

    def is_of_the_same_patient(self, other: PatientCase) -> bool:
        """Where either has no ID, that is not known."""
        return all("PatientID" in each.patient for each in (self, other)) and not self.is_of_another_patient(other)

    def is_of_another_patient(self, other: PatientCase) -> bool:
        return bool(patient_difference(self.patient, other.patient))


def case_of(item: slicer.vtkMRMLNode | str | os.PathLike[str]) -> PatientCase:
    """Of an image in the scene, or of a file by its folder."""
    if isinstance(item, slicer.vtkMRMLNode):
        return PatientCase.of(dicom_of(item), *origin_of(item))
    return PatientCase.of({}, folder_key(item), Path(item).absolute().parent.name)


def case_of_result(nodes: ResultNodes) -> PatientCase:
    """A scene from before cases were kept learns it from the result's folder."""
    if text := nodes.browser.GetAttribute(_CASE):
        return PatientCase(*json.loads(text))
    case = PatientCase.of({}, nodes.browser.GetID(), nodes.folder.name)
    with contextlib.suppress(TR4DMRIError):
        case = keep_case(nodes, nodes.result)
    return case


def keep_case(nodes: ResultNodes, result: Result, source: PatientCase | None = None) -> PatientCase:
    """Note whose a result is. One that was made in this scene is of its ``source``'s case."""
    case = PatientCase.of(result.dicom_source, folder_key(result.folder / "within"), result.folder.name)
    if source is not None:
        case = dataclasses.replace(case, key=source.key) if case.patient else source
    nodes.browser.SetAttribute(_CASE, json.dumps(dataclasses.astuple(case)))
    return case


def current_case(parameters: Parameters, key: str = "case") -> PatientCase | None:
    stored = parameters.get(key)
    return PatientCase(*stored) if stored else None


def case_of_inputs(parameters: Parameters, method: str | None = None) -> PatientCase | None:
    """By default of the chosen method's. It is not the current case while the user looks at another's images."""
    return current_case(parameters, f"{method or parameters.method}.case")


def strange_case(parameters: Parameters, nodes: ResultNodes | None) -> PatientCase | None:
    """That of an image in the views, if it is not the current one. Slicer shows whatever any module loads."""
    current, scene = current_case(parameters), parameters.node.GetScene()
    chosen = [*parameters.inputs(parameters.method).values(), *parameters.nodes(f"{parameters.method}.{CARRIED}")]
    own = [item for each in chosen for item in (each if isinstance(each, list) else [each])]
    if nodes is not None:
        is_of_inputs = (inputs := case_of_inputs(parameters)) and current and inputs.key == current.key
        roles = map(nodes.browser.GetNthNodeReferenceRole, range(nodes.browser.GetNumberOfNodeReferenceRoles()))
        own = [*own * bool(is_of_inputs), *(node for role in roles for node in tree.references(nodes.browser, role))]
    images = (sequence_behind(image) or image for image in backgrounds(scene) if image is not None and image not in own)
    cases = (case_of(image) for image in images if image not in own)
    return next((case for case in cases if current is not None and case.key != current.key), None)


def enter_case(parameters: Parameters, case: PatientCase) -> None:
    """Make a case current, and drop the plan, the registration and the treatment's files of any other."""
    if (before := current_case(parameters)) is not None and before.key != case.key:
        parameters.forget(*_OF_A_CASE, *(f"{name}." for name in METHODS if name not in TEACHING))
    parameters.set("case", dataclasses.astuple(case))


def choose_inputs(parameters: Parameters, method: str, inputs: Mapping[str, Any]) -> bool:
    """Choose some of a method's inputs. True if they begin a new case, so that those of the last were dropped.

    They do if they name another patient, or if a required input had been filled from another study or folder.
    """
    before, chosen = case_of_inputs(parameters, method), parameters.inputs(method)
    filled, beginnings = {}, []
    for each in (each for each in method_named(method).inputs if each.name in inputs and each.kind != "mask"):
        old, new = _existing(each.items(chosen[each.name])), _existing(each.items(inputs[each.name]))
        cases, key = list(map(case_of, new)), f"{method}.{_FILLED}.{each.name}"
        earlier = parameters.get(key) or [case_of(item).key for item in old]
        is_added_to = bool(old) and all(item in new for item in old)
        if each.least and new:
            filled[key] = [case.key for case in cases]
        if each.least and earlier and not is_added_to:
            beginnings += [case for case in cases if case.key not in earlier]
        beginnings += [case for case in cases if before is not None and case.is_of_another_patient(before)]
    if beginnings:
        _drop_inputs(parameters, method, but=beginnings[0])
    parameters.set_inputs(method, inputs)
    for key, origins in filled.items():
        parameters.set(key, origins)
    if case := next(iter(beginnings), None) or _first_case(parameters, method):
        parameters.set(f"{method}.case", dataclasses.astuple(case))
        if case != before:
            enter_case(parameters, case)
    return bool(beginnings)


def _first_case(parameters: Parameters, method: str) -> PatientCase | None:
    chosen = parameters.inputs(method)
    items = (item for each in method_named(method).inputs for item in _existing(each.items(chosen[each.name])))
    return next(map(case_of, items), None)


def _existing(items: list[Any]) -> list[Any]:
    """A path is still being typed until it names something."""
    return [item for item in items if isinstance(item, slicer.vtkMRMLNode) or os.path.exists(item)]


def _drop_inputs(parameters: Parameters, method: str, but: PatientCase) -> None:
    chosen = parameters.inputs(method)
    for each in method_named(method).inputs:
        kept = [item for item in each.items(chosen[each.name]) if case_of(item).key == but.key]
        parameters.set_inputs(method, {each.name: kept if each.many else next(iter(kept), None)})
    parameters.forget(*(f"{method}.{each}" for each in (CARRIED, _FILLED, *_OF_A_SCAN)))
