"""A result as it lives in the scene. All of it hangs from one browser node, and so is saved with the scene."""

from __future__ import annotations

import functools
import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import slicer

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.reconstruction import FrameRecord
from TR4DMRILib.io.result.reader import Result, full_record
from TR4DMRILib.io.result.schema import OWN_SERIES, Schema
from TR4DMRILib.scene import tree

#: Begins the names of our attributes and node references. Saved scenes hold these names.
PREFIX = "TR4DMRI."
RECORD = PREFIX + "Record"
FOLDER = PREFIX + "Folder"
FINGERPRINT = PREFIX + "Fingerprint"
LARGEST_MOTION = PREFIX + "LargestMotion"
SHOWN = PREFIX + "Shown"
TARGET = PREFIX + "ChosenTarget"
MARGIN, PTV_FROM = PREFIX + "Margin", PREFIX + "PtvFrom"
WITH_UNCERTAINTY = PREFIX + "WithUncertainty"
LEFT_OUT = PREFIX + "LeftOut"
DRAWN_AS = PREFIX + "DrawnAs"
DRAWN_FOR = PREFIX + "DrawnFor"
NOT_DRAWN = PREFIX + "NotDrawn"


def fingerprint(result: Result) -> str:
    """Tells a result from any other, wherever its folder is moved and whether or not it was expanded."""
    return hashlib.sha256(json.dumps(full_record(result.record), sort_keys=True).encode("ascii")).hexdigest()


@functools.lru_cache(maxsize=4)
def _parsed(text: str) -> Result:
    """A record, read. It is asked for at every step of playback, and a long scan's takes long to read."""
    return Result("", record=json.loads(text))


def sequence_role(name: str) -> str:
    """The role of a sequence's node. Users name their series, and may choose the name of another part."""
    return name if name in (*OWN_SERIES, "motion") else f"series.{name}"


def plane_roles(record: Mapping[str, Any]) -> list[str]:
    """Those of the planes of the 2D cine that drove a result. No series can have these names."""
    return [f"plane-{number + 1}" for number in range(len((record.get("driven") or {}).get("planes", ())))]


def _part(role: str, description: str) -> Any:
    return property(lambda nodes: nodes.part(role), doc=description)


@dataclass(frozen=True)
class ResultNodes:
    """The nodes of one result. A part that the result lacks, or that the user has deleted, is None."""

    browser: slicer.vtkMRMLSequenceBrowserNode

    t1 = _part("t1", "The sequence of T1 frames.")
    t2 = _part("t2", "The sequence of T2 frames.")
    phases = _part("phases", "The sequence of breathing phases.")
    cine = _part("cine", "The sequence of acquired frames.")
    motion = _part("motion", "The sequence of transforms, each of which carries the reference onto a frame.")
    reference = _part("reference", "The volume that the motion points into.")
    seed = _part("seed", "The point from which a GTV is grown.")
    clicks = _part("clicks", "The further points that are, or are not, tumour.")
    box = _part("box", "The ROI that bounds the growing.")
    draft = _part("draft", "The segmentation with the GTV that is grown but not yet tracked.")

    def part(self, role: str) -> Any:
        return self.browser.GetNodeReference(PREFIX + role)

    def parts(self, role: str) -> list[Any]:
        return tree.references(self.browser, PREFIX + role)

    def keep(self, role: str, node: slicer.vtkMRMLNode) -> Any:
        """Add a node to those of a role, and return it."""
        self.browser.AddNodeReferenceID(PREFIX + role, node.GetID())
        return node

    def sequence(self, name: str) -> Any:
        """The sequence of any series, or of ``motion``."""
        return self.part(sequence_role(name))

    def proxy(self, role: str) -> Any:
        """The node that shows the current frame of a sequence, such as ``t1`` or ``motion``."""
        if (drawn := self.part(f"drawn.{role}")) is not None:  # in a scene just opened, the ID may be another node's
            is_ours = (drawn.GetAttribute(DRAWN_AS), drawn.GetAttribute(DRAWN_FOR)) == (role, self.browser.GetID())
            return drawn if is_ours else None
        sequence = self.sequence(role)
        return None if sequence is None else self.browser.GetProxyNode(sequence)

    def present(self, role: str) -> Any:
        """A node with the current frame's data, even while Slicer has yet to renew the proxy."""
        return self.proxy(role) if self.is_on_demand else self.sequence(role).GetNthDataNode(self.frame)

    @property
    def planes(self) -> list[slicer.vtkMRMLScalarVolumeNode]:
        """For each plane of the 2D cine that drove the result, the node that shows its latest image."""
        return list(filter(None, map(self.proxy, plane_roles(self.record))))

    @property
    def model(self) -> ResultNodes | None:
        """The result whose model was driven to make this one, if that was done in this scene."""
        return None if (browser := self.part("model")) is None else ResultNodes(browser)

    @property
    def phase_names(self) -> list[str] | None:
        """What a sorted scan's files call its phases, such as ``50%``, if they do."""
        return self.record["details"].get("stated_phases")

    @property
    def is_on_demand(self) -> bool:
        """Whether the scene holds only the frame that is shown. There are then no sequences of images or motion."""
        return self.part("clock") is not None

    @property
    def blank_because(self) -> str:
        """Why a frame that is drawn on demand could not be, or else nothing."""
        drawn = filter(None, map(self.proxy, self.series_names))
        return next((reason for node in drawn if (reason := node.GetAttribute(NOT_DRAWN))), "")

    @property
    def scene(self) -> slicer.vtkMRMLScene:
        return self.browser.GetScene()

    @functools.cached_property
    def record(self) -> dict[str, Any]:
        """The scene's copy of ``result.json``. Of its details it has the summary, and what the phases are."""
        return _parsed(self.browser.GetAttribute(RECORD)).record

    @functools.cached_property
    def frames(self) -> tuple[FrameRecord, ...]:
        return _parsed(self.browser.GetAttribute(RECORD)).frames

    @functools.cached_property
    def schema(self) -> Schema:
        return _parsed(self.browser.GetAttribute(RECORD)).schema

    @property
    def flagged(self) -> dict[int, FrameRecord]:
        """The frames that did not pass, by number."""
        return {number: frame for number, frame in enumerate(self.frames) if frame.verdict != "pass"}

    @property
    def left_out(self) -> tuple[int, ...]:
        """The frames that the user has left out of the ITVs and statistics."""
        return tuple(json.loads(self.browser.GetAttribute(LEFT_OUT) or "[]"))

    @property
    def frame(self) -> int:
        """The number of the frame that is shown, from 0."""
        return max(self.browser.GetSelectedItemNumber(), 0)

    @property
    def series_names(self) -> list[str]:
        """Those of the result's series that are in the scene."""
        return [name for name in self.schema.series if self.proxy(name) is not None]

    @property
    def shown(self) -> str:
        """The series that is under review."""
        names = self.series_names
        if not names:
            raise InputError(self.browser.GetName(), "its images were deleted from the scene", "Open the result again")
        wanted = self.browser.GetAttribute(SHOWN)
        return wanted if wanted in names else names[0]

    def made(self, name: str) -> str:
        """That series or, in place of the acquired one, the one that was made to match it."""
        return self.schema.main if name == self.schema.acquired else name

    @property
    def is_whole(self) -> bool:
        """Whether the scene still has images, and every frame of them."""
        sequences = [self.part("clock")] if self.is_on_demand else list(map(self.sequence, self.series_names))
        return bool(sequences) and all(each.GetNumberOfDataNodes() == len(self.frames) for each in sequences)

    @property
    def is_complete(self) -> bool:
        """Whether the scene still has every series, the motion and the reference."""
        parts = [*map(self.proxy, (*self.schema.series, "motion")), self.reference]
        return self.is_whole and None not in parts and not self.blank_because

    @property
    def charts(self) -> list[slicer.vtkMRMLPlotChartNode]:
        return self.parts("chart")

    @property
    def margin(self) -> tuple[float, float]:
        """From ITV to PTV in millimetres: in the axial plane, and head-foot."""
        axial, head_foot = json.loads(self.browser.GetAttribute(MARGIN) or "[0, 0]")
        return axial, head_foot

    @property
    def ptv_from(self) -> str:
        """The ITV that has that margin, as an export names it."""
        return self.browser.GetAttribute(PTV_FROM) or "itv"

    @property
    def includes_uncertainty(self) -> bool:
        """Whether each target's ITV with uncertainty is shown and exported."""
        return self.browser.GetAttribute(WITH_UNCERTAINTY) == "1"

    @property
    def folder(self) -> Path:
        return Path(self.browser.GetAttribute(FOLDER))

    @property
    def result(self) -> Result:
        """The folder on disk, which growing, tracking and export work from. Refused if it is gone or replaced."""
        remedy = "Open this result's folder from where it now is, or reconstruct again"
        if not self.folder.is_dir():
            raise InputError(self.folder, "the result's folder is no longer there", remedy)
        result = Result(self.folder)
        if fingerprint(result) != self.browser.GetAttribute(FINGERPRINT):
            raise InputError(self.folder, "it now holds another result than the one in the scene", remedy)
        if not self.is_whole:
            raise InputError(self.browser.GetName(), "frames were deleted from the scene", "Open the result again")
        return result


def results_in(scene: slicer.vtkMRMLScene) -> list[ResultNodes]:
    browsers = tree.all_of(scene, "vtkMRMLSequenceBrowserNode")
    return [ResultNodes(browser) for browser in browsers if browser.GetAttribute(RECORD)]
