"""What organs, margins, doses and comparisons share in the scene. Each hangs from the table of its figures.

Each notes the files that it was made from, so that it knows when it is out of date.
"""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, TypeVar

import slicer

from TR4DMRILib.analysis.stored import Stored, fingerprints, fingerprints_in, record_file
from TR4DMRILib.core.plots import Plot
from TR4DMRILib.scene import tree
from TR4DMRILib.scene.job import Steps
from TR4DMRILib.scene.results.nodes import PREFIX, ResultNodes
from TR4DMRILib.scene.results.tables import fill_table
from TR4DMRILib.scene.review.charts import add_chart, remove_chart
from TR4DMRILib.scene.targets.nodes import targets_of
from TR4DMRILib.scene.targets.segments import digests
from TR4DMRILib.scene.translation import _

#: Brings into a result's nodes what has been read beforehand, a few nodes at a time.
Change = Callable[[ResultNodes], Steps[None]]
K = TypeVar("K", bound="KeptNodes")

_FACTS, _OWNED, _CHART = PREFIX + "Facts", PREFIX + "owned", PREFIX + "chart"
_FOR_LEGEND = 0.28
_OUTDATED = PREFIX + "OutOfDate"
_MARK = _("OUT OF DATE") + " - "
ORGANS = "organs"
"""The role and the name of a result's organs, on which all else rests."""
OWN_FOLDER = ""
"""Stands for the result's own folder, which may move."""


def part(role: str, description: str) -> Any:
    return property(lambda kept: kept.table.GetNodeReference(PREFIX + role), doc=description)


@dataclass(frozen=True)
class KeptNodes:
    """A part that the user has deleted is None."""

    _ROLE: ClassVar[str]

    nodes: ResultNodes
    table: slicer.vtkMRMLTableNode

    @property
    def name(self) -> str:
        return self._facts["name"]

    @property
    def warnings(self) -> list[str]:
        return self._facts["warnings"]

    @property
    def charts(self) -> list[slicer.vtkMRMLPlotChartNode]:
        return tree.references(self.table, _CHART)

    @property
    def is_edited(self) -> bool:
        """Whether a segment holds changes by hand, which the result's folder does not."""
        parts = (
            (self.table.GetNodeReference(PREFIX + role), then) for role, then in self._facts.get("digests", {}).items()
        )
        return any(node is not None and _differs(node, then) for node, then in parts)

    @property
    def is_out_of_date(self) -> bool:
        """Whether anything that it was made from has changed, in the scene or on disk."""
        files = self._facts["made_from"]
        folders = {self.nodes.folder if name == OWN_FOLDER else Path(name): then for name, then in files.items()}
        if any(folder.is_dir() and fingerprints_in(folder, then) != then for folder, then in folders.items()):
            return True
        was = self.table.GetAttribute(_OUTDATED) == "1"
        return (was and not all(folder.is_dir() for folder in folders)) or self._has_changed_in_scene()

    def _has_changed_in_scene(self) -> bool:
        targets = [target for name, target in targets_of(self.nodes).items() if name in self._facts["targets"]]
        organs = [KeptNodes(self.nodes, table) for table in self.nodes.parts(ORGANS)]
        return any(each.is_edited for each in (self, *organs)) or any(target.is_edited for target in targets)

    def _outdate(self, is_outdated: bool) -> None:
        """Whatever more than the names must change."""

    @property
    def _facts(self) -> dict[str, Any]:
        return json.loads(self.table.GetAttribute(_FACTS))


def _differs(node: slicer.vtkMRMLSegmentationNode, then: Mapping[str, str]) -> bool:
    """A segment that was deleted or added is no edit of what is stored."""
    now = digests(node)
    return any(now.get(key) != then[key] for key in node.GetSegmentation().GetSegmentIDs() if key in then)


def kept_of(kind: type[K], nodes: ResultNodes) -> dict[str, K]:
    return {each.name: each for each in (kind(nodes, table) for table in nodes.parts(kind._ROLE))}


def facts_of(stored: Stored, targets: Iterable[str], **more: Any) -> dict[str, Any]:
    """``targets`` are those whose edits in the scene outdate it."""
    records = records_of([stored])
    about = {"name": stored.name, "warnings": stored.record["warnings"], "targets": list(targets), "records": records}
    return about | {"made_from": {OWN_FOLDER: stored.record["made_from"] | records}} | more


def records_of(stored: Sequence[Stored]) -> dict[str, str]:
    return fingerprints(stored[0].result, map(record_file, stored)) if stored else {}


def is_whole_copy(kept: KeptNodes, stored: Sequence[Stored]) -> bool:
    """Whether it shows just these, and none of its parts was deleted."""
    is_whole = len(tree.references(kept.table, _OWNED)) == kept._facts.get("parts", 0)
    return is_whole and kept._facts["records"] == records_of(stored)


def add_kept(
    kind: type[K], nodes: ResultNodes, title: str, facts: Mapping[str, Any], headings: Sequence[str],
    rows: Sequence[Sequence[str]],
) -> Steps[K]:  # fmt: skip
    """The table, in place of any of that name. As in a result's folder, letter case does not tell names apart."""
    for name, earlier in kept_of(kind, nodes).items():
        if name.casefold() == facts["name"].casefold():
            yield from drop(earlier)
    table = tree.add(nodes.scene, "vtkMRMLTableNode", title, nodes.browser)
    fill_table(table, headings, rows)
    table.SetAttribute(_FACTS, json.dumps(facts))
    return kind(nodes, nodes.keep(kind._ROLE, table))


def note(kept: KeptNodes, **facts: Any) -> None:
    kept.table.SetAttribute(_FACTS, json.dumps(kept._facts | facts))


def note_unedited(kept: KeptNodes, roles: Iterable[str]) -> None:
    note(kept, digests={role: digests(getattr(kept, role)) for role in roles})


def own(kept: KeptNodes, node: slicer.vtkMRMLNode, role: str | None = None) -> Any:
    """Let a node go when the table is replaced, and return it."""
    kept.table.AddNodeReferenceID(_OWNED, node.GetID())
    note(kept, parts=kept._facts.get("parts", 0) + 1)
    if role is not None:
        kept.table.SetNodeReferenceID(PREFIX + role, node.GetID())
    return node


def set_charts(kept: KeptNodes, plots: Iterable[Plot], cursor_at: Sequence[float] | None = None) -> Steps[None]:
    for chart in kept.charts:
        remove_chart(kept.nodes, chart)
        yield None
    for chart in filter(None, (add_chart(kept.nodes, plot, cursor_at) for plot in plots)):
        kept.table.AddNodeReferenceID(_CHART, chart.GetID())
        yield None


def leave_room(chart: slicer.vtkMRMLPlotChartNode, x: Sequence[float], y: Sequence[float]) -> None:
    """Show these ranges, and beside them the legend, which would otherwise hide the upper right corner."""
    chart.SetXAxisRangeAuto(False)
    chart.SetYAxisRangeAuto(False)
    chart.SetXAxisRange(x[0], x[1] + _FOR_LEGEND * (x[1] - x[0]))
    chart.SetYAxisRange(*y)


def drop(kept: KeptNodes) -> Steps[None]:
    yield from set_charts(kept, ())
    for node in (*tree.references(kept.table, _OWNED)[::-1], kept.table):
        tree.remove(node)
        yield None


def mark(kept: KeptNodes) -> None:
    """Say in every name and title whether it is out of date, which a saved scene then also does without this module."""
    is_outdated = kept.is_out_of_date
    if kept.table.GetAttribute(_OUTDATED) != ("1" if is_outdated else None):
        kept.table.SetAttribute(_OUTDATED, "1" if is_outdated else None)
        kept._outdate(is_outdated)
    for node in (kept.table, *tree.references(kept.table, _OWNED), *kept.charts):
        node.SetName(marked(node.GetName(), is_outdated))
    for chart in kept.charts:
        chart.SetTitle(marked(chart.GetTitle(), is_outdated))


def marked(text: str, is_outdated: bool) -> str:
    return _MARK * is_outdated + text.removeprefix(_MARK)


def hex_colour(colour: Sequence[float]) -> str:
    """A little darker than the contour, for a line on white."""
    return "#" + bytes(round(200 * value) for value in colour).hex()
