"""A target's table of margins in the scene, with the PTV of each row as a segment."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import Any

import slicer

from TR4DMRILib.analysis.margins.tables import MarginTable, planning_volumes
from TR4DMRILib.analysis.tumour.targets import read_target
from TR4DMRILib.core.compiled import without_compiling
from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.report.decisions.margins_section import comparison, overlaps
from TR4DMRILib.scene import tree
from TR4DMRILib.scene.decisions import kept
from TR4DMRILib.scene.job import Steps, in_thread
from TR4DMRILib.scene.results.nodes import ResultNodes
from TR4DMRILib.scene.review.marks import LASTING
from TR4DMRILib.scene.targets.segments import add_segmentation, set_segment, show_in_3d
from TR4DMRILib.scene.translation import _

ON_REFERENCE = "ptv on the reference"
"""The name of the still image while such a PTV is shown."""

_AT_REST = "gtv"
_PTV_COLOUR = (0.2, 0.85, 1.0)
Masks = Mapping[str, tuple[Volume, Any]]


class MarginNodes(kept.KeptNodes):
    """The ways to treat the target of this ``name``. A PTV's segment has its row's strategy as its ID."""

    _ROLE = "margins"

    ptvs = kept.part("ptvs", "The segmentation of the PTVs that stand among the frames.")
    ptvs_on_reference = kept.part("ptvs_on_reference", "That of the others, with the ``gtv`` that lies there.")

    @property
    def rows(self) -> dict[str, dict[str, Any]]:
        """As `MarginTable.rows`."""
        return self._facts["rows"]

    @property
    def organs(self) -> list[str]:
        """Those whose overlap with each PTV is in the rows."""
        return self._facts["organs"]

    @property
    def shown(self) -> str | None:
        """The row whose PTV the views show."""
        displays = ((key, node.GetDisplayNode()) for key in self.rows if (node := _holder(self, key)) is not None)
        return next((key for key, each in displays if each.GetVisibility() and each.GetSegmentVisibility(key)), None)

    def _outdate(self, is_outdated: bool) -> None:
        if is_outdated:
            show_row(self, None)


def margins_of(nodes: ResultNodes) -> dict[str, MarginNodes]:
    return kept.kept_of(MarginNodes, nodes)


def prepare_margins(table: MarginTable) -> Steps[kept.Change]:
    masks = {} if table.is_out_of_date else (yield from in_thread(lambda: _masks(table)))
    return functools.partial(_add, table, masks)


def _masks(table: MarginTable) -> Masks:
    target = read_target(table.result, table.name)
    with without_compiling():
        ptvs = {key: (planning_volumes(target, row)[1], _PTV_COLOUR) for key, row in table.rows.items()}
    return ptvs | {_AT_REST: (target.gtv, target.colour)}


def _add(table: MarginTable, masks: Masks, nodes: ResultNodes) -> Steps[None]:
    (headings, rows), reached = comparison(table), overlaps(table)[1]
    headings = [
        _("Way to treat"),
        *headings[1:],
        *(_("In {organ} (its PRV), ml").format(organ=each[0]) for each in reached),
    ]
    rows = [
        [table.rows[key]["label"], *cells, *(each[number] for each in reached)]
        for number, (key, *cells) in enumerate(rows, start=1)
    ]
    facts = kept.facts_of(table, [table.name], rows=table.rows, organs=table.record["organs"])
    added = yield from kept.add_kept(
        MarginNodes, nodes, _("{name} margins").format(name=table.name), facts, headings, rows
    )
    if not masks:
        return
    for role, name in (("ptvs", _("{name} PTVs")), ("ptvs_on_reference", _("{name} PTVs on the reference"))):
        yield None
        node = add_segmentation(name.format(name=table.name), table.result.reference.grid, nodes.browser)
        node.GetDisplayNode().SetVisibility2DFill(False)
        node.GetDisplayNode().SetSliceIntersectionThickness(2)
        kept.own(added, node, role).SetDisplayVisibility(False)
    for key, (mask, colour) in masks.items():
        name = table.name if key == _AT_REST else f"{table.name} PTV, {table.rows[key]['label']}"
        set_segment(_holder(added, key), key, name, mask, colour)
    nodes.keep(LASTING, added.ptvs)
    tree.tuck_away(added.ptvs_on_reference, nodes.browser)
    kept.note_unedited(added, ("ptvs", "ptvs_on_reference"))
    show_row(added, None)


def show_row(margins: MarginNodes, strategy: str | None) -> None:
    """Have one PTV's segment visible, or none."""
    if strategy is not None:
        if strategy not in margins.rows:
            raise InputError("strategy", f"there is no row {strategy!r}", f"Use one of {', '.join(margins.rows)}")
        if (node := _holder(margins, strategy)) is None or margins.is_out_of_date:
            raise InputError(margins.name, "its PTVs are out of date, or were deleted", "Work out the margins again")
        show_in_3d(node, 0.15)
    for node in filter(None, (margins.ptvs, margins.ptvs_on_reference)):
        for key in node.GetSegmentation().GetSegmentIDs():
            node.GetDisplayNode().SetSegmentVisibility(key, strategy is not None and key in (strategy, _AT_REST))


def is_on_reference(margins: MarginNodes, key: str | None) -> bool:
    return key is not None and (key == _AT_REST or margins.rows[key]["stands_on"] == "reference")


def _holder(margins: MarginNodes, key: str) -> slicer.vtkMRMLSegmentationNode:
    return margins.ptvs_on_reference if is_on_reference(margins, key) else margins.ptvs
