"""Sequence nodes and the browsers that play them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import slicer

from TR4DMRILib.core.progress import Progress
from TR4DMRILib.core.volume import Series
from TR4DMRILib.scene import tree
from TR4DMRILib.scene.images import grey_range, hold_window, set_volume, voxels
from TR4DMRILib.scene.job import Steps
from TR4DMRILib.scene.translation import _


def build_sequence(
    kind: type, count: int, times_s: Sequence[float] | None, fill: Callable[[Any, int], None], progress: Progress
) -> Steps[slicer.vtkMRMLSequenceNode]:
    """A sequence, in no scene yet, of nodes that ``fill(node, frame)`` completes. Each frame is held once."""
    sequence = slicer.vtkMRMLSequenceNode()
    sequence.SetNumericIndexValueTolerance(1e-7)
    if times_s is None:
        sequence.SetIndexName("frame")
        sequence.SetIndexUnit("")
    for frame in progress.over(range(count), count, _("Loading into the scene")):
        index = str(frame) if times_s is None else repr(round(float(times_s[frame]), 6))
        fill(sequence.SetDataNodeAtValue(kind(), index), frame)  # a sequence copies what it is given: give it nothing
        yield None
    return sequence


def build_image_sequence(series: Series, progress: Progress) -> Steps[slicer.vtkMRMLSequenceNode]:
    def fill(node: slicer.vtkMRMLScalarVolumeNode, frame: int) -> None:
        set_volume(node, series[frame])

    return build_sequence(slicer.vtkMRMLScalarVolumeNode, len(series), series.times_s, fill, progress)


def follower_sequence(
    browser: slicer.vtkMRMLSequenceBrowserNode, kind: type
) -> tuple[slicer.vtkMRMLSequenceNode, list[Any]]:
    """A sequence, in no scene yet, with an empty node for each of the browser's frames; and those nodes."""
    return empty_like(browser.GetMasterSequenceNode(), kind)


def empty_like(master: slicer.vtkMRMLSequenceNode, kind: type) -> tuple[slicer.vtkMRMLSequenceNode, list[Any]]:
    """The same for the frames of a sequence."""
    sequence = slicer.vtkMRMLSequenceNode()
    sequence.SetNumericIndexValueTolerance(master.GetNumericIndexValueTolerance())
    indices = [master.GetNthIndexValue(frame) for frame in range(master.GetNumberOfDataNodes())]
    return sequence, [sequence.SetDataNodeAtValue(kind(), index) for index in indices]


def add_browser(
    scene: slicer.vtkMRMLScene, name: str, times_s: Sequence[float] | None
) -> slicer.vtkMRMLSequenceBrowserNode:
    """A browser that plays at the rate of the scan."""
    browser = tree.add(scene, "vtkMRMLSequenceBrowserNode", name)
    if times_s is not None and len(times_s) > 1:
        browser.SetPlaybackRateFps(1 / float(np.mean(np.diff(times_s))))
    return browser


def add_to_browser(
    browser: slicer.vtkMRMLSequenceBrowserNode, sequence: slicer.vtkMRMLSequenceNode, name: str, modality: str = "MR"
) -> Any:
    """Add a built sequence to the browser's scene and folder. Returns the proxy, which shows the current frame."""
    scene = browser.GetScene()
    first = sequence.GetNthDataNode(0)
    proxy = tree.add(scene, first.GetClassName(), name, browser)
    sequence.SetName(_("{name} frames").format(name=proxy.GetName()))
    scene.AddNode(sequence)
    tree.tuck_away(sequence, browser)
    browser.AddProxyNode(proxy, sequence, False)
    browser.SetSelectedItemNumber(max(browser.GetSelectedItemNumber(), 0))
    if first.IsA("vtkMRMLScalarVolumeNode"):
        hold_window(proxy, *grey_range(voxels(first.GetImageData()), modality))
    return proxy


def proxies(sequence: slicer.vtkMRMLSequenceNode) -> list[Any]:
    """The nodes that show the sequence's current frame, one for each browser that plays it."""
    found = (
        browser.GetProxyNode(sequence)
        for browser in _browsers(sequence)
        if browser.IsSynchronizedSequenceNode(sequence, True)
    )
    return [proxy for proxy in found if proxy is not None]


def sequence_behind(node: slicer.vtkMRMLNode) -> slicer.vtkMRMLSequenceNode | None:
    """The sequence whose current frame the node shows, if it is a proxy."""
    browser = browser_of(node)
    return None if browser is None else browser.GetSequenceNode(node)


def browser_of(node: slicer.vtkMRMLNode) -> slicer.vtkMRMLSequenceBrowserNode | None:
    """The browser that plays the node, if it is a proxy."""
    return next((browser for browser in _browsers(node) if browser.GetSequenceNode(node) is not None), None)


def _browsers(node: slicer.vtkMRMLNode) -> list[slicer.vtkMRMLSequenceBrowserNode]:
    return [] if node.GetScene() is None else tree.all_of(node.GetScene(), "vtkMRMLSequenceBrowserNode")
