"""A comparison of fractions in the scene: a table, and charts for each target."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from TR4DMRILib.analysis.margins.tables import AXES, read_margins
from TR4DMRILib.analysis.stored import fingerprints
from TR4DMRILib.analysis.tumour.targets import target_names, target_paths
from TR4DMRILib.core.plots import Curve, Plot
from TR4DMRILib.io.result.reader import Result
from TR4DMRILib.methods.decisions.compare import RECORD_FILE
from TR4DMRILib.report.decisions.comparison_page import fraction_table
from TR4DMRILib.scene.decisions import kept
from TR4DMRILib.scene.job import Steps
from TR4DMRILib.scene.results.nodes import ResultNodes, results_in
from TR4DMRILib.scene.targets.nodes import targets_of
from TR4DMRILib.scene.translation import _

_NAME = "comparison"
_ROOM_MM = 2.0
_ITV_COLOUR, _PTV_COLOUR = "#404040", "#d62626"


class ComparisonNodes(kept.KeptNodes):
    """Two ``charts`` for each target: its height against the first result's ITV and PTV, and its baseline shifts."""

    _ROLE = "comparison"

    @property
    def rows(self) -> list[dict[str, Any]]:
        """As `ComparedResults.rows`, and so in LPS."""
        return self._facts["rows"]

    @property
    def folder(self) -> Path:
        """It holds the comparison's report."""
        return Path(self._facts["folder"])

    @property
    def ptv(self) -> str:
        """What the PTV is, in words."""
        return self._facts["ptv"]

    def _has_changed_in_scene(self) -> bool:
        folders = self._facts["made_from"]
        shown = [each for each in results_in(self.nodes.scene) if each == self.nodes or str(each.folder) in folders]
        return any(target.is_edited for each in shown for target in targets_of(each).values())


def comparison_of(nodes: ResultNodes) -> ComparisonNodes | None:
    return kept.kept_of(ComparisonNodes, nodes).get(_NAME)


def sources_of(results: Sequence[Result], strategy: str | None) -> dict[str, dict[str, str]]:
    """By folder, the fingerprints of each one's targets, and of the margins that a ``strategy`` is taken from."""

    def records(result: Result) -> list[str]:
        paths = (target_paths(result, name)["record"] for name in target_names(result))
        return [path.relative_to(result.folder).as_posix() for path in paths]

    sources = {str(result.folder): fingerprints(result, records(result)) for result in results}
    if strategy is not None and results:
        sources[str(results[0].folder)] |= kept.records_of(read_margins(results[0]))
    return sources


def add_comparison(folder: Path, sources: Mapping[str, Mapping[str, str]], nodes: ResultNodes) -> Steps[None]:
    record = json.loads((folder / RECORD_FILE).read_bytes())
    made_from = {kept.OWN_FOLDER if name == str(nodes.folder) else name: files for name, files in sources.items()}
    facts = {"name": _NAME, "made_from": made_from, "folder": str(folder), "ptv": _ptv_in_words(record)}
    facts |= {key: record[key] for key in ("rows", "warnings")}
    in_ras = [row | {key: 0.0 - row[key] for key in ("shift_lr_mm", "shift_ap_mm")} for row in record["rows"]]
    (first, _shift, *headings), rows = fraction_table(in_ras)
    headings = [_("Target"), first, _("Baseline shift R, A, S (mm)"), *headings, _("Verdict")]
    rows = [[row["target"], *cells, row["verdict"]] for row, cells in zip(in_ras, rows, strict=True)]
    added = yield from kept.add_kept(ComparisonNodes, nodes, _("Fractions"), facts, headings, rows)
    yield from kept.set_charts(added, plots := list(_plots(record, in_ras)))
    for chart, plot in zip(added.charts, plots, strict=True):
        x, y = (np.concatenate([np.ravel(getattr(curve, axis)) for curve in plot.curves]) for axis in "xy")
        kept.leave_room(chart, (x.min(), x.max()), (y.min() - _ROOM_MM, y.max() + _ROOM_MM))


def _ptv_in_words(record: Mapping[str, Any]) -> str:
    first, strategy = record["results"][0]["label"], record["settings"]["strategy"]
    if strategy is not None:
        return _("the row {row} of the margins of {first}").format(row=strategy, first=first)
    across, _forward, up = next(iter(record["ptv_margins_mm"].values()))
    margin = f"{across:g} mm" + (_(", or {mm:g} mm head-foot").format(mm=up) if up != across else "")
    return _("the ITV of {first} plus {margin}").format(first=first, margin=margin)


def _plots(record: Mapping[str, Any], in_ras: Sequence[Mapping[str, Any]]) -> Iterator[Plot]:
    for name, paths in record["head_foot_mm"].items():
        curves = [Curve(each["result"], each["times_s"], each["superior_mm"]) for each in paths]
        ends, swept = (0, max(each["times_s"][-1] for each in paths)), paths[0]["superior_mm"]
        itv, margin = np.array([min(swept), max(swept)]), record["ptv_margins_mm"][name][2]
        ptv = itv * (record["settings"]["strategy"] != "mid-position") + (-margin, margin)
        for label, limits, colour in ((_("ITV"), itv, _ITV_COLOUR), (_("PTV"), ptv, _PTV_COLOUR)):
            curves += [Curve(label * n, ends, (limits[n],) * 2, colour, dashed=True) for n in (1, 0)]
        title = _("{name}: head-foot position, and its limits").format(name=name)
        yield Plot(title, _("Time (s)"), _("Superior (mm)"), curves)

        labels = [each["label"] for each in record["results"]]
        rows = [row for row in in_ras if row["target"] == name]
        numbers = [labels.index(row["result"]) for row in rows]
        ways = zip((_("Right"), _("Anterior"), _("Superior")), AXES, strict=True)
        curves = [Curve(way, numbers, [row[f"shift_{axis}_mm"] for row in rows]) for way, axis in ways]
        yield Plot(_("{name}: baseline shift").format(name=name), _("Result, from 0"), _("mm"), curves[::-1])
