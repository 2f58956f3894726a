"""The calls of `TR4DMRILogic` that give and show a result's organs, margins, doses, comparison and 2D cine."""

from __future__ import annotations

from typing import Any

import numpy as np

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.scene.decisions import kept
from TR4DMRILib.scene.decisions.doses import WASHES, DoseNodes, doses_of
from TR4DMRILib.scene.decisions.fractions import ComparisonNodes, comparison_of
from TR4DMRILib.scene.decisions.margins import ON_REFERENCE, MarginNodes, is_on_reference, margins_of, show_row
from TR4DMRILib.scene.decisions.organs import OrganNodes, organs_of, show_parts
from TR4DMRILib.scene.results.nodes import ResultNodes
from TR4DMRILib.scene.results.planes import want_planes
from TR4DMRILib.scene.review import display as review
from TR4DMRILib.scene.review import layouts, marks, views
from TR4DMRILib.scene.targets.calls import TargetCalls
from TR4DMRILib.scene.targets.nodes import chosen_target

_WASH_OPACITY = 0.45
_WITH_DOSE = "dose on the reference"


class DecisionViews(TargetCalls):
    def organs(self, nodes: ResultNodes) -> OrganNodes | None:
        return organs_of(nodes)

    def margin_tables(self, nodes: ResultNodes) -> dict[str, MarginNodes]:
        """By target."""
        return margins_of(nodes)

    def doses(self, nodes: ResultNodes) -> dict[str, DoseNodes]:
        return doses_of(nodes)

    def comparison(self, nodes: ResultNodes) -> ComparisonNodes | None:
        """The last one in which this was the first of the scene's results."""
        return comparison_of(nodes)

    def show_organs(
        self, nodes: ResultNodes, *, contours: bool = True, envelopes: bool = False, prvs: bool = False
    ) -> None:
        """Choose which outlines of the organs the slice views draw."""
        if (organs := organs_of(nodes)) is None:
            raise InputError("organs", "the result has none", "Track them first")
        wanted = {"contours": contours, "envelopes": envelopes, "prvs": prvs}
        show_parts(organs, [role for role, is_wanted in wanted.items() if is_wanted])

    def show_ptv(self, nodes: ResultNodes, target: str, strategy: str | None) -> None:
        """Show the PTV of a row of a target's margins, or none: over the frames, or on the reference if it is there."""
        margins = _named(margins_of(nodes), target, "target", "Work out its margins first")
        show_row(margins, strategy)
        if is_on_reference(margins, strategy):
            self._show_on_reference(nodes, ON_REFERENCE, None, margins.ptvs_on_reference)
        elif strategy is not None or marks.still_shown(nodes) == ON_REFERENCE:
            self.show(nodes)

    def show_dose(self, nodes: ResultNodes, name: str = "dose", wash: str = "accumulated") -> None:
        """Wash the reference with a dose, beside its histograms. ``wash`` may be ``planned`` or ``difference`` too."""
        dose = _named(doses_of(nodes), name, "name", "Accumulate it first")
        if wash not in WASHES:
            raise InputError("wash", f"{wash!r} is not offered", f"Use one of {', '.join(WASHES)}")
        if (volume := getattr(dose, wash)) is None:
            raise InputError(name, f"the scene has no {wash} volume of it", "Accumulate the dose again")
        kept.mark(dose)
        for margins in margins_of(nodes).values():
            show_row(margins, None)  # it would be taken for the PTV of this plan
        is_first = marks.still_shown(nodes) != _WITH_DOSE
        self._show_on_reference(nodes, _WITH_DOSE, volume, dose.contours)
        if dose.charts:
            _beside_slices(nodes, dose.charts[0])
        if is_first:
            review.close_in(nodes, np.array(dose.hottest_ras))

    def show_plot(self, nodes: ResultNodes, chart: Any) -> None:
        """Put one of ``nodes.charts`` beside the three slices, in place of the 3D view."""
        self._turn_to(nodes)
        _beside_slices(nodes, chart)

    def show_planes(self, nodes: ResultNodes) -> None:
        """Put the 2D cine that drove a result into the slice views, until `show` is given a series."""
        if not nodes.planes:
            raise InputError(nodes.browser.GetName(), "it has no 2D cine", "Choose a result that was driven by one")
        want_planes(nodes, True)
        self.show(nodes, overlay="none")
        if target := chosen_target(nodes):
            review.show_target(nodes, target.name)

    def _turn_to(self, nodes: ResultNodes) -> None:
        if nodes != self.current or marks.is_away(nodes):
            self.show(nodes)

    def _show_on_reference(self, nodes: ResultNodes, name: str, wash: Any, contours: Any) -> None:
        if nodes.reference is None:
            raise InputError(nodes.browser.GetName(), "its reference was deleted from the scene", "Open it again")
        self._turn_to(nodes)
        review.show_still(nodes, name, nodes.reference, wash, _WASH_OPACITY, [contours] * (contours is not None))


def _beside_slices(nodes: ResultNodes, chart: Any) -> None:
    layouts.use_layout(nodes.scene, "one plot")
    views.show_charts(nodes.scene, [chart, None, None])


def _named(shown: dict[str, kept.K], name: str, argument: str, remedy: str) -> kept.K:
    if name not in shown:
        raise InputError(argument, f"there is nothing to show for {name!r}", remedy)
    return shown[name]
