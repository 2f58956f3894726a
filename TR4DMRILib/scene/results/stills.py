"""The maximum-intensity, average and mid-position images of a series, as volumes that are kept with the result."""

from __future__ import annotations

import json
from collections.abc import Iterable
from typing import Any

import slicer

from TR4DMRILib.core.child import flag
from TR4DMRILib.core.errors import Cancelled, InputError
from TR4DMRILib.core.frame_lists import frames_in_words
from TR4DMRILib.core.progress import Progress
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.export.settings import still_stem
from TR4DMRILib.io.read import read_volume
from TR4DMRILib.scene import tree
from TR4DMRILib.scene.images import grey_range, hold_window, set_volume
from TR4DMRILib.scene.job import Steps
from TR4DMRILib.scene.results.nodes import PREFIX, ResultNodes
from TR4DMRILib.scene.results.ranges import label_of
from TR4DMRILib.scene.translation import _
from TR4DMRILib.scene.worker import Worker

_ROLE, _OF, _KIND, _LEFT_OUT = "still", PREFIX + "StillOf", PREFIX + "Still", PREFIX + "StillWithout"
_NAMES = {
    "maximum": _("{series} maximum intensity"),
    "average": _("{series} average"),
    "mid-position": _("{series} mid-position"),
}


def stills_of(nodes: ResultNodes, series: str, left_out: Iterable[int] = ()) -> dict[str, Any]:
    """Those that the scene has of a series without these frames: ``maximum``, ``average`` and ``mid-position``."""
    without = _listed(left_out)
    return {
        kind: node
        for kind, node in _kept(nodes, series).items()
        if node.GetAttribute(_LEFT_OUT) == without and node.GetImageData() is not None
    }


def add_stills(nodes: ResultNodes, series: str, left_out: Iterable[int], progress: Progress) -> Steps[dict[str, Any]]:
    """All three, made by the worker unless they are there. Nodes that show the series with other frames are renewed."""
    left_out = set(left_out)
    if len(found := stills_of(nodes, series, left_out)) == len(_NAMES):
        return found
    result = nodes.result
    if not (frames := [frame for frame in range(len(result.frames)) if frame not in left_out]):
        raise InputError("leave_out", "every frame is left out", "Keep at least one")
    images = {}
    with Worker() as worker:
        out = worker.folder / "stills"
        chosen = {"format": "nifti", "out": out, "planning": True, "series": series, "frames": frames_in_words(frames)}
        words = [flag(*each) for each in (chosen | {"targets": "none", "organs": "none"}).items()]
        yield from worker.run(["export", str(result.folder), *words], progress)
        for kind in _NAMES:
            (path,) = out.rglob(f"{still_stem(result.schema, series, kind)}.nii.gz")
            images[kind] = read_volume(path)
            yield None
    if nodes.scene is None or not nodes.scene.IsNodePresent(nodes.browser):
        raise Cancelled
    with tree.all_or_nothing(nodes.scene):
        return {kind: _put(nodes, series, kind, image, _listed(left_out)) for kind, image in images.items()}


def _put(nodes: ResultNodes, series: str, kind: str, image: Volume, without: str) -> slicer.vtkMRMLScalarVolumeNode:
    if (node := _kept(nodes, series).get(kind)) is None:
        name = _NAMES[kind].format(series=label_of(nodes.schema, series))
        node = nodes.keep(_ROLE, tree.add(nodes.scene, "vtkMRMLScalarVolumeNode", name, nodes.browser))
    set_volume(node, image)
    for attribute, value in ((_OF, series), (_KIND, kind), (_LEFT_OUT, without)):
        node.SetAttribute(attribute, value)
    if (proxy := nodes.proxy(series)) is not None and (display := proxy.GetDisplayNode()) is not None:
        hold_window(node, display.GetWindowLevelMin(), display.GetWindowLevelMax())
    else:
        hold_window(node, *grey_range(image.array, nodes.schema.series[series].modality))
    return node


def _kept(nodes: ResultNodes, series: str) -> dict[str, Any]:
    return {node.GetAttribute(_KIND): node for node in nodes.parts(_ROLE) if node.GetAttribute(_OF) == series}


def _listed(frames: Iterable[int]) -> str:
    return json.dumps(sorted(set(map(int, frames))))
