"""The calls of `TR4DMRILogic` that show results."""

from __future__ import annotations

import slicer

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.progress import Progress
from TR4DMRILib.scene import tree
from TR4DMRILib.scene.case import case_of_result, enter_case
from TR4DMRILib.scene.decisions.renewal import renew
from TR4DMRILib.scene.job import Steps, long_work
from TR4DMRILib.scene.parameters import Parameters
from TR4DMRILib.scene.results.loading import mend_motion
from TR4DMRILib.scene.results.nodes import ResultNodes, results_in
from TR4DMRILib.scene.results.on_demand import attach
from TR4DMRILib.scene.results.stills import add_stills
from TR4DMRILib.scene.review import display as review
from TR4DMRILib.scene.review.breathing import shown_left_out
from TR4DMRILib.scene.translation import _

STILLS = {
    "maximum": _("Maximum intensity"),
    "average": _("Average"),
    "mid-position": _("Mid-position"),
    "reference": _("Reference"),
}


class ReviewCalls:
    scene: slicer.vtkMRMLScene
    parameters: Parameters

    @property
    def results(self) -> list[ResultNodes]:
        return results_in(self.scene)

    @property
    def current(self) -> ResultNodes | None:
        """The result that is under review."""
        browser = self.parameters.node.GetNodeReference("result")
        return None if browser is None else ResultNodes(browser)

    def show(self, nodes: ResultNodes, *, series: str | None = None, overlay: str | None = None) -> None:
        """Show a result and hide the others. ``series`` and ``overlay`` stay as they are unless given."""
        review.show(nodes, series, overlay, is_new=nodes != self.current)
        enter_case(self.parameters, case_of_result(nodes))
        self.parameters.node.SetNodeReferenceID("result", nodes.browser.GetID())

    def review(self, nodes: ResultNodes, *, plots: bool = False, side_by_side: bool = False) -> None:
        """Show a result in three fitted slices: with the 3D view, over three plots, or over its other series."""
        with tree.undrawn():
            self.show(nodes)
            review.arrange(nodes, plots, side_by_side)

    @long_work
    def show_still(self, nodes: ResultNodes, kind: str, *, progress: Progress) -> Steps[slicer.vtkMRMLVolumeNode]:
        """Show the ``maximum``, ``average`` or ``mid-position`` image of the series under review, or the ``reference``.

        They are made at first need, without the frames that are left out. The ITVs stay, and moving contours go.
        """
        if kind not in STILLS:
            raise InputError("kind", f"{kind!r} is not offered", f"Use one of {', '.join(STILLS)}")
        if kind != "reference":
            image = (yield from add_stills(nodes, nodes.made(nodes.shown), shown_left_out(nodes), progress))[kind]
        elif (image := nodes.reference) is None:
            raise InputError(nodes.browser.GetName(), "its reference was deleted", "Open the result again")
        self.show(nodes)
        review.show_still(nodes, kind, image)
        return image

    def resume(self) -> None:
        """Take up a scene that has been opened: draw its overlay, which is not saved, and follow its frames."""
        for nodes in self.results:
            if nodes.is_whole:
                (attach if nodes.is_on_demand else mend_motion)(nodes)
                review.resume(nodes, is_current=nodes == self.current)
                renew(nodes)
        if self.current is not None:
            enter_case(self.parameters, case_of_result(self.current))

    def show_chart(self, nodes: ResultNodes, chart: slicer.vtkMRMLPlotChartNode) -> None:
        """Put one of ``nodes.charts`` in the middle plot view."""
        review.show_charts(nodes, middle=chart)

    def go_to_frame(self, nodes: ResultNodes, frame: int | str, *, worst_spot: bool = False) -> None:
        """Pause on a frame, or on the next ``exhale``, ``inhale`` or ``flagged`` one.

        If asked, centre and mark the place where it fits worst.
        """
        review.go_to_frame(nodes, frame, worst_spot)

    def play(self, nodes: ResultNodes, playing: bool = True) -> None:
        """Start or pause playback, which the application drives."""
        nodes.browser.SetPlaybackActive(playing)

    def correct_cavity(self, nodes: ResultNodes) -> slicer.vtkMRMLSegmentationNode:
        """Show the body cavity that a result used, over its breath-hold, and choose it as the next run's input."""
        cavity = review.show_cavity(nodes)
        self.parameters.set_inputs("reconstruct", {"cavity": cavity})
        return cavity
