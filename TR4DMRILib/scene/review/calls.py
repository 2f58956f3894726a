"""The calls of `TR4DMRILogic` that show results."""

from __future__ import annotations

import slicer

from TR4DMRILib.scene.parameters import Parameters
from TR4DMRILib.scene.results.loading import mend_motion
from TR4DMRILib.scene.results.nodes import ResultNodes, results_in
from TR4DMRILib.scene.results.on_demand import attach
from TR4DMRILib.scene.review import display as review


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
        self.parameters.node.SetNodeReferenceID("result", nodes.browser.GetID())

    def review(self, nodes: ResultNodes, *, plots: bool = False) -> None:
        """Show a result in three fitted slices, with the 3D view or over three plots."""
        self.show(nodes)
        review.arrange(nodes, plots)

    def resume(self) -> None:
        """Take up a scene that has been opened: draw its overlay, which is not saved, and follow its frames."""
        for nodes in self.results:
            if nodes.is_whole:
                (attach if nodes.is_on_demand else mend_motion)(nodes)
                review.resume(nodes, is_current=nodes == self.current)

    def show_chart(self, nodes: ResultNodes, chart: slicer.vtkMRMLPlotChartNode) -> None:
        """Put one of ``nodes.charts`` in the middle plot view."""
        review.show_charts(nodes, middle=chart)

    def go_to_frame(self, nodes: ResultNodes, frame: int, *, worst_spot: bool = False) -> None:
        """Pause on a frame and, if asked, centre and mark the place where it fits worst."""
        review.go_to_frame(nodes, frame, worst_spot)

    def play(self, nodes: ResultNodes, playing: bool = True) -> None:
        """Start or pause playback, which the application drives."""
        nodes.browser.SetPlaybackActive(playing)

    def correct_cavity(self, nodes: ResultNodes) -> slicer.vtkMRMLSegmentationNode:
        """Show the body cavity that a result used, over its breath-hold, and choose it as the next run's input."""
        cavity = review.show_cavity(nodes)
        self.parameters.set_inputs("reconstruct", {"cavity": cavity})
        return cavity
