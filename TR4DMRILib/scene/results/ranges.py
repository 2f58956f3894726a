"""Sequence nodes of a result's frames: all of them, or a range."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import slicer

from TR4DMRILib.core.errors import Cancelled, InputError
from TR4DMRILib.core.field import Field
from TR4DMRILib.core.progress import Progress
from TR4DMRILib.io.result.reader import Result, acquired_planes
from TR4DMRILib.io.result.schema import OWN_SERIES, Schema
from TR4DMRILib.scene import tree
from TR4DMRILib.scene.images import set_field
from TR4DMRILib.scene.job import Steps
from TR4DMRILib.scene.memory import check_memory
from TR4DMRILib.scene.results.nodes import ResultNodes
from TR4DMRILib.scene.results.planes import build_planes, plane_labels
from TR4DMRILib.scene.sequences import add_browser, add_to_browser, build_image_sequence, build_sequence
from TR4DMRILib.scene.translation import _

_TRANSLATED = {"Phases": _("Phases"), "Cine": _("Cine")}


@dataclass(frozen=True)
class SequenceNodes:
    """Ordinary sequences under a browser of their own. One that the result lacks is None.

    ``series`` holds all the images' sequences by name: carried ones too, and a 2D cine's as ``plane-1`` and so on.
    """

    browser: slicer.vtkMRMLSequenceBrowserNode
    motion: slicer.vtkMRMLSequenceNode
    t1: slicer.vtkMRMLSequenceNode | None = None
    t2: slicer.vtkMRMLSequenceNode | None = None
    phases: slicer.vtkMRMLSequenceNode | None = None
    cine: slicer.vtkMRMLSequenceNode | None = None
    series: Mapping[str, slicer.vtkMRMLSequenceNode] = field(default_factory=dict, compare=False)


def label_of(schema: Schema, name: str) -> str:
    """Of a series, or of the motion."""
    label = schema.series[name].label if name in schema.series else _("Motion")
    return _TRANSLATED.get(label, label)


def label_in(result: Result, name: str) -> str:
    """The same for any of the sequences that `build_sequences` gives."""
    return plane_labels(result.record).get(name) or label_of(result.schema, name)


def add_sequence(
    browser: slicer.vtkMRMLSequenceBrowserNode, sequence: slicer.vtkMRMLSequenceNode, schema: Schema, name: str,
    label: str,
) -> Any:  # fmt: skip
    """`add_to_browser`, with the window that suits a series."""
    return add_to_browser(browser, sequence, label, schema.series[name].modality if name in schema.series else "")


def bytes_in_scene(result: Result, count: int) -> int:
    """Of that many frames as sequences, with their proxies."""
    values = sum(math.prod(result.series(name).grid.shape) for name in result.series_names)
    values += max((math.prod(grid.shape) for grid, _frames in acquired_planes(result)), default=0)
    return 4 * (values + result.motion(0).vectors.size) * (count + 1)


def build_sequences(
    result: Result, frames: range, progress: Progress, on_field: Callable[[Field], object] = id
) -> Steps[dict[str, slicer.vtkMRMLSequenceNode]]:
    """Each series and the motion, in no scene yet. ``on_field`` sees each frame's motion."""
    shares = len(result.series_names) + 1
    sequences = {}
    for number, name in enumerate(result.series_names):
        part = progress.part(number / shares, (number + 1) / shares)
        sequences[name] = yield from build_image_sequence(result.series(name).select(frames), part)

    sequences |= yield from build_planes(result, frames, progress.part(1 - 1 / shares, 1 - 1 / shares))

    def fill(node: slicer.vtkMRMLTransformNode, position: int) -> None:
        motion = result.motion(frames[position])
        set_field(node, motion)
        on_field(motion)

    # Slicer reads a saved sequence of transforms as this class, and abandons a proxy of any other.
    times = result.times_s[frames.start : frames.stop]
    sequences["motion"] = yield from build_sequence(
        slicer.vtkMRMLTransformNode, len(frames), times, fill, progress.part(1 - 1 / shares, 1)
    )
    return sequences


def name_ends(motion: slicer.vtkMRMLTransformNode, reference: Any, frame: slicer.vtkMRMLVolumeNode) -> None:
    """SlicerRT exports a transform only if it names the images that it joins."""
    motion.SetNodeReferenceID(motion.GetMovingNodeReferenceRole(), reference and reference.GetID())
    motion.SetNodeReferenceID(motion.GetFixedNodeReferenceRole(), frame.GetID())


def frame_range(nodes: ResultNodes, first: int, last: int | None) -> range:
    """The frames from ``first`` to ``last``, both included."""
    count = len(nodes.frames)
    last = count - 1 if last is None else last
    if not (isinstance(first, numbers.Integral) and isinstance(last, numbers.Integral) and 0 <= first <= last < count):
        raise InputError("frames", f"there is no range from {first} to {last}", f"Use a rising one in 0 to {count - 1}")
    return range(first, last + 1)


def add_range(nodes: ResultNodes, frames: range, progress: Progress) -> Steps[SequenceNodes]:
    """Everything is read before the first node is added, so that a failure or a cancel leaves the scene as it was."""
    result = nodes.result
    span = _("{first} to {last}").format(first=frames[0], last=frames[-1])
    check_memory(f"frames {span}", bytes_in_scene(result, len(frames)), "Choose fewer frames")
    sequences: Mapping[str, Any] = yield from build_sequences(result, frames, progress)
    if nodes.scene is None or not nodes.scene.IsNodePresent(nodes.browser):
        raise Cancelled
    with tree.all_or_nothing(nodes.scene):
        name = _("{result}, frames {span}").format(result=nodes.browser.GetName(), span=span)
        browser = add_browser(nodes.scene, name, result.times_s[frames.start : frames.stop])
        tree.new_folder(browser.GetName(), browser)
        labels = {name: f"{label_in(result, name)} {span}" for name in sequences}
        shown = {
            name: add_sequence(browser, each, result.schema, name, labels[name]) for name, each in sequences.items()
        }
        name_ends(shown["motion"], nodes.reference, shown[result.schema.main])
    series = {name: sequences[name] for name in sequences if name != "motion"}
    own = {name: sequences.get(name) for name in OWN_SERIES}
    return SequenceNodes(browser, sequences["motion"], series=series, **own)
