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
from TR4DMRILib.io.result.reader import Result
from TR4DMRILib.methods.table import METHODS, TEACHING, method_named
from TR4DMRILib.scene.inputs.identity import dicom_of, folder_key, origin_of
from TR4DMRILib.scene.parameters import CARRIED, Parameters
from TR4DMRILib.scene.results.nodes import PREFIX, ResultNodes
from TR4DMRILib.scene.translation import _

_CASE, _OF_INPUTS = PREFIX + "Case", "case_of_inputs"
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
    patient: str = ""

    @classmethod
    def of(cls, dicom: Mapping[str, str], key: str, folder_name: str) -> PatientCase:
        name = " ".join(dicom.get("PatientName", "").partition("=")[0].replace("^", " ").split())
        number, day = dicom.get("PatientID", ""), dicom.get("StudyDate", "")
        with contextlib.suppress(ValueError):
            day = datetime.datetime.strptime(day, "%Y%m%d").date().isoformat()
        who = [name, number and _("ID {number}").format(number=number)]
        who = who if any(who) else [folder_name, _("no patient named")]
        caption = " \N{MIDDLE DOT} ".join(filter(None, [*who, day or _("no date")]))
        return cls(dicom.get("StudyInstanceUID") or key, caption, number or name)

    def is_of_another_patient(self, other: PatientCase) -> bool:
        return bool(self.patient and other.patient) and self.patient.casefold() != other.patient.casefold()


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


def case_of_inputs(parameters: Parameters) -> PatientCase | None:
    """It is another than the current one while the user looks at an earlier result."""
    return current_case(parameters, _OF_INPUTS)


def enter_case(parameters: Parameters, case: PatientCase) -> None:
    """Make a case current, and drop the plan, the registration and the treatment's files of any other."""
    if (before := current_case(parameters)) is not None and before.key != case.key:
        parameters.forget(*_OF_A_CASE, *(f"{name}." for name in METHODS if name not in TEACHING))
    parameters.set("case", dataclasses.astuple(case))


def choose_inputs(parameters: Parameters, method: str, inputs: Mapping[str, Any]) -> bool:
    """Choose some of a method's inputs. True if they begin a new case, so that those of other cases were dropped.

    They do if they name another patient, or replace a required input by one from another study or folder.
    """
    before, chosen, wanted = case_of_inputs(parameters), parameters.inputs(method), method_named(method).inputs
    beginnings = []
    for each in (each for each in wanted if each.name in inputs and each.kind != "mask"):
        old, new = each.items(chosen[each.name]), [item for item in each.items(inputs[each.name]) if _exists(item)]
        earlier = {case_of(item).key for item in old if _exists(item)} or {before.key if before else ""}
        is_replaced = each.least and old and not all(item in new for item in old)
        beginnings += [
            case
            for case in map(case_of, new)
            if (each.least and before is None)
            or (before is not None and case.is_of_another_patient(before))
            or (is_replaced and case.key not in earlier)
        ]
    is_new = bool(beginnings) and before is not None
    if is_new:
        _drop_inputs(parameters, but=beginnings[0])
    parameters.set_inputs(method, inputs)
    if beginnings:
        parameters.set(_OF_INPUTS, dataclasses.astuple(beginnings[0]))
        enter_case(parameters, beginnings[0])
    return is_new


def _exists(item: Any) -> bool:
    return isinstance(item, slicer.vtkMRMLNode) or (isinstance(item, str | os.PathLike) and os.path.exists(item))


def _drop_inputs(parameters: Parameters, but: PatientCase) -> None:
    def kept(items: list[Any]) -> list[Any]:
        return [item for item in items if case_of(item).key == but.key]

    for name, method in TEACHING.items():
        chosen = parameters.inputs(name)
        left = {each: kept(each.items(chosen[each.name])) for each in method.inputs}
        parameters.set_inputs(
            name, {each.name: its if each.many else next(iter(its), None) for each, its in left.items()}
        )
        parameters.forget(f"{name}.{CARRIED}", *(f"{name}.{each}" for each in _OF_A_SCAN))
