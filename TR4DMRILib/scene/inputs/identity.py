"""Whose images a node holds, so that an export lands in the study that they came from."""

from __future__ import annotations

import contextlib
import hashlib
import json
import os
from collections.abc import Sequence
from typing import Any

import numpy as np
import pydicom
import slicer

from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.volume import Source
from TR4DMRILib.io.dicom.identity import identity_of
from TR4DMRILib.scene.results.nodes import PREFIX

_SOURCE, _ORIGIN, _ORIGIN_NAME = PREFIX + "Source", PREFIX + "Origin", PREFIX + "OriginName"
_FRAME = "FrameOfReferenceUID"
_TOLERANCE_MM = 0.1
_MOVED = (
    "It does not lie where its DICOM files put it, or they could not be read, so it is taken to have a frame of "
    "reference of its own. An export will not line up with the original series."
)


def keep_source(node: slicer.vtkMRMLNode, source: Source, grid: Grid) -> None:
    """Store the patient, the study and the reader's warnings with the node, and where its voxels were."""
    facts = {"dicom": dict(source.dicom), "notes": source.notes, "corners": grid.corners().tolist()}
    node.SetAttribute(_SOURCE, json.dumps(facts | {"modality": source.modality}))


def keep_origin(node: slicer.vtkMRMLNode, path: str) -> None:
    """Note which folder an image came from. Of its path only the last name is kept."""
    node.SetAttribute(_ORIGIN, folder_key(path))
    node.SetAttribute(_ORIGIN_NAME, _folder_name(path))


def folder_key(path: str | os.PathLike[str]) -> str:
    """Stands for the folder that a file lies in, without naming it."""
    return hashlib.sha256(os.fsencode(os.path.dirname(os.path.abspath(path)))).hexdigest()


def origin_of(node: slicer.vtkMRMLNode) -> tuple[str, str]:
    """The `folder_key` of an image's file and that folder's name or, if it came from no file, its own ID and name."""
    storage = node.GetStorageNode()
    if not node.GetAttribute(_ORIGIN) and storage and storage.GetFileName():
        keep_origin(node, storage.GetFileName())  # saving the scene will change that name
    return node.GetAttribute(_ORIGIN) or node.GetID(), node.GetAttribute(_ORIGIN_NAME) or node.GetName()


def _folder_name(path: str) -> str:
    return os.path.basename(os.path.dirname(os.path.abspath(path)))


def dicom_of(node: slicer.vtkMRMLNode) -> dict[str, str]:
    """What is known of an image's patient and study, by DICOM keyword."""
    text = node.GetAttribute(_SOURCE)
    return json.loads(text)["dicom"] if text else _from_dicom_module(node)[0]


def share_folder(one: slicer.vtkMRMLNode, other: slicer.vtkMRMLNode) -> bool:
    return one.GetAttribute(_ORIGIN) is not None and one.GetAttribute(_ORIGIN) == other.GetAttribute(_ORIGIN)


def source_of(name: str, nodes: Sequence[slicer.vtkMRMLNode], grid: Grid) -> Source:
    """From the first of ``nodes`` that this module or Slicer's DICOM module loaded. ``grid`` is where it lies now."""
    for node in nodes:
        facts = {}
        if text := node.GetAttribute(_SOURCE):
            facts = json.loads(text)
            dicom, notes, anchors = facts["dicom"], tuple(facts["notes"]), facts["corners"]
        else:
            (dicom, anchors), notes = _from_dicom_module(node), ()
            if not dicom:
                continue
        if "StudyInstanceUID" in dicom and not _begin_slices(anchors, grid):
            dicom.pop(_FRAME, None)
            notes += (_MOVED,)
        return Source(name, dicom=dicom, notes=notes, modality=facts.get("modality", "MR"))
    return Source(name)


def _begin_slices(points: Sequence[Sequence[float]], grid: Grid) -> bool:
    """Whether each point is the centre of a voxel in a corner of one of the grid's slices."""
    index = grid.to_index(np.reshape(points, (-1, 3)))
    last = np.array(grid.shape) - 1
    nearest = np.where(index > last / 2, last, 0)
    nearest[:, 0] = np.clip(index[:, 0].round(), 0, last[0])
    return bool(len(points) and (np.abs(index - nearest) * grid.spacing).max() < _TOLERANCE_MM)


def _from_dicom_module(node: slicer.vtkMRMLNode) -> tuple[dict[str, str], list[list[float]]]:
    """Identity and first voxel from the node's first file or, if that is gone, identity from the data tree."""
    scene = node.GetScene()
    tree: Any = None if scene is None else scene.GetFirstNodeByClass("vtkMRMLSubjectHierarchyNode")
    item = tree and tree.GetItemByDataNode(node)
    names = slicer.vtkMRMLSubjectHierarchyConstants
    instances = node.GetAttribute("DICOM.instanceUIDs") or (
        item and tree.GetItemUID(item, names.GetDICOMInstanceUIDName())
    )
    if not instances:
        return {}, []
    database = getattr(slicer, "dicomDatabase", None)
    if path := database and database.fileForInstance(instances.split()[0]):
        with contextlib.suppress(OSError, ValueError, pydicom.errors.InvalidDicomError):
            return identity_of(path), _first_voxel(path)
    keywords = {
        "PatientName": names.GetDICOMPatientNameAttributeName(),
        "PatientID": names.GetDICOMPatientIDAttributeName(),
        "PatientSex": names.GetDICOMPatientSexAttributeName(),
        "PatientBirthDate": names.GetDICOMPatientBirthDateAttributeName(),
        "StudyInstanceUID": names.GetDICOMStudyInstanceUIDAttributeName(),
        "StudyID": names.GetDICOMStudyIDAttributeName(),
        "StudyDate": names.GetDICOMStudyDateAttributeName(),
        "StudyTime": names.GetDICOMStudyTimeAttributeName(),
    }
    found = {keyword: item and tree.GetAttributeFromItemAncestor(item, name) for keyword, name in keywords.items()}
    return {keyword: value for keyword, value in found.items() if value}, []


def _first_voxel(path: str) -> list[list[float]]:
    header = pydicom.dcmread(path, stop_before_pixels=True, force=True)
    with contextlib.suppress(AttributeError, IndexError):
        header = header.PerFrameFunctionalGroupsSequence[0].PlanePositionSequence[0]
    position = header.get("ImagePositionPatient")
    return [[float(value) for value in position]] if position else []
