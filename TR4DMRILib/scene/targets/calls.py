"""The calls of `TR4DMRILogic` that outline and track targets."""

from __future__ import annotations

import json
import os
from collections.abc import Iterable
from typing import Any

import slicer
from numpy.typing import ArrayLike

from TR4DMRILib.analysis.tumour.measuring import frames_left_out
from TR4DMRILib.core.child import flag
from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.frame_lists import frames_in_words
from TR4DMRILib.core.progress import Progress
from TR4DMRILib.core.settings import make_settings
from TR4DMRILib.export.settings import ExportSettings
from TR4DMRILib.methods.track_settings import BOX_MM, TrackSettings
from TR4DMRILib.scene import tree
from TR4DMRILib.scene.decisions.renewal import renew
from TR4DMRILib.scene.job import Job, Steps, long_work
from TR4DMRILib.scene.results.nodes import LEFT_OUT, ResultNodes
from TR4DMRILib.scene.review import display as review
from TR4DMRILib.scene.review import marks, views
from TR4DMRILib.scene.review.calls import ReviewCalls
from TR4DMRILib.scene.review.playback import follow
from TR4DMRILib.scene.targets import current, drafts, seeding, tracking
from TR4DMRILib.scene.targets.nodes import (
    TargetNodes,
    include_uncertainty,
    set_margin,
    target_named,
    targets_of,
)


class TargetCalls(ReviewCalls):
    def new_target(self, nodes: ResultNodes, name: str | None = None) -> None:
        """Make the new structure the current one, with any draft that it has; and, if given, name it."""
        if drafts.is_aside(nodes) and not drafts.has_corrections(nodes):
            seeding.start_afresh(nodes)
        if name is not None:
            current.name_draft(nodes, name)
        self._outlining(nodes)

    def draw(self, nodes: ResultNodes) -> slicer.vtkMRMLSegmentationNode:
        """Show the draft, to draw in it by hand. Without one, an empty one is begun on the frame that is shown."""
        self.new_target(nodes)
        if nodes.draft is None:
            drafts.blank_draft(nodes)
        self.show_draft(nodes)
        return nodes.draft

    def discard_draft(self, nodes: ResultNodes) -> None:
        """Remove the new structure's seed, box and draft."""
        seeding.start_afresh(nodes)
        tree.remove(nodes.box)
        current.name_draft(nodes, None)

    def place_seed(self, nodes: ResultNodes) -> None:
        """Pause, and let the next click in a view place the seed. Any draft contour is discarded."""
        self.play(nodes, False)
        self.show(nodes)
        views.start_placing(seeding.empty_seed(nodes))
        self._outlining(nodes)

    def set_seed(self, nodes: ResultNodes, point: ArrayLike, *, frame: int | None = None) -> None:
        """Place the seed on a frame; the default is the one shown. Any draft contour is discarded."""
        self.go_to_frame(nodes, nodes.frame if frame is None else frame)
        seeding.put_seed(nodes, point)
        self._outlining(nodes)

    def set_box(self, nodes: ResultNodes, *, size_mm: ArrayLike = BOX_MM, centre: ArrayLike | None = None) -> None:
        """Bound the growing by an ROI, round the seed unless ``centre`` is given."""
        seeding.put_box(nodes, size_mm, centre)
        self._outlining(nodes)

    def remove_box(self, nodes: ResultNodes) -> None:
        tree.remove(nodes.box)

    def grow(self, nodes: ResultNodes, *, threshold: float | None = None) -> drafts.Draft:
        """Grow ``nodes.draft`` from the seed and the clicks, on the seed's frame of the series that is shown."""
        is_first = nodes.draft is None or threshold is None
        draft = tracking.grow_draft(nodes, threshold, nodes.shown)
        self.show_draft(nodes, centre=is_first)
        return draft

    def show_draft(self, nodes: ResultNodes, *, centre: bool = False) -> None:
        """Go to the draft's frame and contrast, with no overlay in the way; and, if asked, centre the views on it."""
        if (draft := drafts.draft_of(nodes)) is None:
            raise InputError("draft", "there is none", "Place a seed, and grow one")
        self.show(nodes, series=draft.series, overlay="none")
        self.go_to_frame(nodes, draft.frame)
        self._outlining(nodes)
        if centre and (point := drafts.draft_centre(nodes)) is not None:
            review.close_in(nodes, point)

    def place_click(self, nodes: ResultNodes, *, include: bool = True) -> None:
        """Let the next click in a view say "this is tumour too", or "this is not". `take_click` must follow it."""
        self.show_draft(nodes)
        views.start_placing(seeding.await_click(nodes, include))

    def add_click(self, nodes: ResultNodes, point: ArrayLike, *, include: bool = True) -> drafts.Draft:
        """Grow again with a further point, on the seed's frame, that is tumour or is not."""
        point = seeding.checked_point("click", point)
        clicks = seeding.await_click(nodes, include)
        self.go_to_frame(nodes, seeding.note_seed_frame(nodes))
        clicks.AddControlPointWorld(*point)
        return self.take_click(nodes)

    def take_click(self, nodes: ResultNodes) -> drafts.Draft:
        draft = tracking.take_click(nodes)
        self.show_draft(nodes)
        return draft

    def undo_click(self, nodes: ResultNodes) -> drafts.Draft:
        seeding.drop_last_click(nodes)
        draft = tracking.regrow_draft(nodes)
        self.show_draft(nodes)
        return draft

    def _outlining(self, nodes: ResultNodes) -> None:
        current.choose_structure(nodes, None)
        if nodes.draft is not None:
            drafts.set_aside(nodes, False)
        marks.show_outlining(nodes)
        follow(nodes)

    @long_work
    def track(
        self,
        nodes: ResultNodes,
        *,
        name: str | None = None,
        contour: slicer.vtkMRMLNode | str | os.PathLike[str] | None = None,
        segment: str | None = None,
        frame: int | None = None,
        registration: slicer.vtkMRMLTransformNode | str | os.PathLike[str] | None = None,
        invert_registration: bool = False,
        progress: Progress,
        **settings: Any,
    ) -> Steps[TargetNodes]:
        """Carry the draft, as corrected, through all frames; or else ``contour``: a segmentation, label map or file.

        ``contour`` lies on the reference unless ``frame`` is given. ``segment`` picks one of several. A file of the
        planning CT's contours needs the ``registration`` that moves the MR onto the CT. ``name`` is by default the one
        that the draft was given, or else GTV.
        """
        if name is None:
            name = (contour is None and current.given_name(nodes).strip()) or "GTV"
        chosen = make_settings(TrackSettings, {"leave_out": frames_in_words(nodes.left_out) or None} | settings)
        if isinstance(contour, str | os.PathLike):
            way = (registration, invert_registration)
            target = yield from tracking.track_file(nodes, name, contour, segment, frame, way, chosen, progress)
        elif registration:
            raise InputError("registration", "a node is taken where the views show it", "Put it under the transform")
        else:
            if contour is None and not (nodes.draft and drafts.draft_volume_ml(nodes)):
                self.grow(nodes)
            node = contour or nodes.draft
            target = yield from tracking.track_node(nodes, name, node, segment, frame, chosen, progress)
        self.parameters.set_settings("track", chosen)
        if contour is None or current.draft_name(nodes).casefold() == target.name.casefold():
            current.name_draft(nodes, None)
        self._present(nodes, target.name)
        return target

    def targets(self, nodes: ResultNodes) -> dict[str, TargetNodes]:
        return targets_of(nodes)

    def show_target(self, nodes: ResultNodes, name: str) -> None:
        """Make a target the current structure: centre the views on it, and plot its motion in the right-hand view."""
        current.choose_structure(nodes, target_named(nodes, name).name)
        marks.show_outlining(nodes)
        review.show_target(nodes, name)

    def correct_target(self, nodes: ResultNodes, name: str) -> drafts.Draft:
        """Make a target's contour the draft, to correct it and track it again. Any other draft is discarded."""
        draft = tracking.draft_from_target(nodes, name)
        current.name_draft(nodes, name)
        self.show_draft(nodes, centre=True)
        return draft

    def discard_edits(self, nodes: ResultNodes, name: str) -> TargetNodes:
        """Show a target as the result's folder has it."""
        target = Job(lambda progress: tracking.show_stored(nodes, name, progress)).wait()
        self._present(nodes, target.name)
        return target

    @long_work
    def measure_again(
        self, nodes: ResultNodes, name: str, *, progress: Progress, **settings: Any
    ) -> Steps[TargetNodes]:
        """Give a target another ``gate_mm``, ``share``, ``tolerance_mm`` or ``leave_out``. Its edits are applied."""
        chosen = make_settings(TrackSettings, settings)
        words = [flag(key, "none" if (value := getattr(chosen, key)) is None else value) for key in settings]
        target = yield from tracking.update(nodes, name, words, progress)
        self._present(nodes, target.name, centre=False)
        return target

    @long_work
    def apply_edits(self, nodes: ResultNodes, name: str, *, progress: Progress) -> Steps[TargetNodes]:
        """Store what was edited by hand in a target's contours and its ITV, and carry it to the frames like them."""
        return self.measure_again.steps(nodes, name, progress=progress)

    @long_work
    def leave_out(self, nodes: ResultNodes, frames: Iterable[int] | str, *, progress: Progress) -> Steps[None]:
        """Have these frames, and no others, count for no ITV or statistic of any target, present or to come."""
        listed = frames if isinstance(frames, str) else ",".join(map(str, frames))
        numbers = sorted(map(int, frames_left_out(nodes.result, listed, [each.verdict for each in nodes.frames])))
        if marks.still_shown(nodes):  # it was made of other frames
            self.show(nodes)
        names = [name for name, target in targets_of(nodes).items() if list(target.left_out) != numbers]
        for number, name in enumerate(names):
            part = progress.part(number / len(names), (number + 1) / len(names))
            yield from tracking.update(nodes, name, [flag("leave_out", frames_in_words(numbers) or "none")], part)
            marks.show_marks(nodes)
            review.show_charts(nodes)
        nodes.browser.SetAttribute(LEFT_OUT, json.dumps(numbers))
        renew(nodes)

    def set_margin(
        self, nodes: ResultNodes, margin_mm: float, head_foot_mm: float | None = None, *, ptv_from: str = "itv"
    ) -> None:
        """Give each target a PTV, in the scene and in exports: one of its ITVs with this margin. 0 removes them."""
        chosen = ExportSettings(ptv_mm=margin_mm, ptv_head_foot_mm=head_foot_mm, ptv_from=ptv_from)
        set_margin(nodes, chosen.margin, chosen.ptv_from)

    def include_uncertainty(self, nodes: ResultNodes, included: bool = True) -> None:
        """Show and export each target's ITV with uncertainty, beside the plain one."""
        include_uncertainty(nodes, included)

    def _present(self, nodes: ResultNodes, name: str, *, centre: bool = True) -> None:
        """The user may have turned to other images while the worker ran."""
        current.choose_structure(nodes, name)
        marks.show_marks(nodes)
        if not marks.is_away(nodes):
            review.show_target(nodes, name, centre=centre)

    @long_work
    def remove_target(self, nodes: ResultNodes, name: str, *, progress: Progress) -> Steps[None]:
        """Remove a target from the scene, the result's folder and its report."""
        yield from tracking.remove(nodes, name, progress)
        review.show_charts(nodes)
