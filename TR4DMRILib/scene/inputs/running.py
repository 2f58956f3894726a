"""A method's inputs, from the scene to the worker's command line."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import slicer
import vtk

from TR4DMRILib.core.child import flag
from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.progress import Progress
from TR4DMRILib.core.settings import Settings
from TR4DMRILib.core.volume import Series, Volume
from TR4DMRILib.io.read import read_series
from TR4DMRILib.io.write import write_series, write_volume
from TR4DMRILib.methods.carry_inputs import open_carried
from TR4DMRILib.methods.carry_request import KEYWORDS, CarryRequest, carry_requests
from TR4DMRILib.methods.table import Input, Method
from TR4DMRILib.scene.inputs.volumes import series_of, volume_of
from TR4DMRILib.scene.job import Steps
from TR4DMRILib.scene.targets.segments import segment_mask
from TR4DMRILib.scene.translation import _
from TR4DMRILib.scene.worker import Worker


def split(method: Method, arguments: Mapping[str, Any]) -> tuple[dict[str, list[Any]], Settings, list[CarryRequest]]:
    """Keyword arguments as a method's inputs, its settings, and the images to carry."""
    carry = {name: arguments[name] for name in KEYWORDS if method.carries and name in arguments}
    inputs, settings = method.split({name: value for name, value in arguments.items() if name not in carry})
    return inputs, settings, carry_requests(**carry)


def memory_needed(
    method: Method, inputs: Mapping[str, list[Any]], settings: Settings, carried: Sequence[CarryRequest] = ()
) -> int:
    """The worker has ended when the result is loaded, so the peak is the larger of the two."""
    opened = {
        wanted.name: [
            item
            if _is_path(wanted, item) and (wanted.kind == "file" or wanted.option is None or method.drives)
            else _opened(wanted, item, settings)
            for item in inputs[wanted.name]
        ]
        for wanted in method.inputs
        if wanted.kind != "mask"
    }
    grids = [open_carried(_carried_image(each), getattr(settings, "echo", None))[0].grid for each in carried]
    worker, sequences = method.estimate(opened, settings, grids)
    return worker if getattr(settings, "compact", False) else max(worker, sequences)  # that is played on demand


def stage_inputs(
    worker: Worker, method: Method, inputs: Mapping[str, list[Any]], settings: Settings, progress: Progress
) -> Steps[list[str]]:
    """Write the inputs that are nodes to the worker's folder, and return the arguments that name them all."""
    first = method.inputs[0]
    items: list[tuple[Input, Any]] = []
    for wanted in method.inputs:
        for item in inputs[wanted.name]:
            if not _is_path(wanted, item):
                is_segment = wanted.kind == "mask" and item.IsA("vtkMRMLSegmentationNode")
                grid = _opened(first, inputs[first.name][0], settings).grid if is_segment else None
                item = _opened(wanted, item, settings) if grid is None else drawn_mask(item, grid)
            items.append((wanted, item))
    arguments = []
    for number, (wanted, item) in enumerate(progress.over(items, len(items), _("Preparing the inputs"))):
        if isinstance(item, Volume | Series):
            item = stage_image(worker, f"{wanted.name}-{number}", item, progress.part(0, 0))
        path = os.path.abspath(item)  # the worker has another working folder
        arguments.append(path if wanted.option is None else flag(wanted.option, path))
        yield None
    return arguments


def stage_carried(worker: Worker, requests: Sequence[CarryRequest], progress: Progress) -> Steps[list[str]]:
    """The same for the images to carry, and their registrations."""
    arguments = []
    for number, request in enumerate(progress.over(requests, len(requests), _("Preparing the inputs"))):
        name, image = request.name, _carried_image(request)
        if isinstance(image, Volume | Series):
            image = stage_image(worker, f"carried-{number}", image, progress.part(0, 0))
        arguments.append(flag("carry", f"{name}={os.path.abspath(image)}"))
        if request.registration is not None:
            path = stage_registration(worker, request.registration, f"registration-{number}")
            arguments.append(flag("carry_registration", f"{name}={path}"))
        arguments += [flag("carry_invert", name)] * request.invert
        arguments += [flag("carry_with", f"{name}={request.partner}")] * (request.partner is not None)
        yield None
    return arguments


def _carried_image(request: CarryRequest) -> Any:
    return volume_of(request.image) if isinstance(request.image, slicer.vtkMRMLNode) else request.image


def stage_image(worker: Worker, stem: str, image: Volume | Series, progress: Progress) -> Path:
    """Write an image for the worker, with its DICOM identity."""
    if isinstance(image, Series) and len(image) > 1:
        path = worker.folder / f"{stem}.seq.nrrd"
        write_series(path, image, identity=True, progress=progress)
    else:
        path = worker.folder / f"{stem}.nrrd"
        write_volume(path, image[0] if isinstance(image, Series) else image, identity=True)
    worker.names[str(path)] = image.source.label
    return path


def stage_registration(worker: Worker, registration: Any, stem: str = "registration") -> str:
    """What the worker takes for a registration that is a path, the word ``identity``, or a transform node."""
    if not isinstance(registration, slicer.vtkMRMLNode):
        return "identity" if registration == "identity" else os.path.abspath(registration)
    name = registration.GetName()
    if not registration.IsA("vtkMRMLTransformNode") or registration.GetParentTransformNode() is not None:
        raise InputError(name, "it is not one whole transform", "Choose a transform, and harden any that it is under")
    parts = vtk.vtkCollection()
    registration.FlattenGeneralTransform(parts, registration.GetTransformFromParent())
    has_grid = any(part.IsA("vtkGridTransform") for part in parts)  # too large for text, which needs no h5py
    path = str(worker.folder / f"{stem}.{'h5' if has_grid else 'tfm'}")
    storage = slicer.vtkMRMLTransformStorageNode()
    storage.SetFileName(path)
    copy = registration.CreateNodeInstance()  # writing a node would mark it as saved
    copy.UnRegister(None)
    copy.CopyContent(registration)
    copy.GetTransformFromParent().Update()  # the inverse of a B-spline has no coefficients before
    if not storage.WriteData(copy):
        raise InputError(name, "Slicer cannot write it to a file", "Give the registration as a file")
    worker.names[path] = name
    return path


def drawn_mask(node: slicer.vtkMRMLNode, grid: Grid, segment: str | None = None) -> Volume:
    """A segment on ``grid``, or a label map on its own."""
    return segment_mask(node, grid, segment) if node.IsA("vtkMRMLSegmentationNode") else volume_of(node)


def _is_path(wanted: Input, item: Any) -> bool:
    if isinstance(item, str | os.PathLike):
        return True
    if wanted.kind == "file" or not isinstance(item, slicer.vtkMRMLNode):
        remedy = "Give a path" if wanted.kind == "file" else "Give a node or a path"
        raise InputError(wanted.name, f"a {type(item).__name__} cannot be used", remedy)
    return False


def _opened(wanted: Input, item: Any, settings: Settings) -> Volume | Series:
    if _is_path(wanted, item):
        return read_series(item, echo=getattr(settings, "echo", None))
    return volume_of(item) if wanted.kind in ("volume", "mask") else series_of(item)
