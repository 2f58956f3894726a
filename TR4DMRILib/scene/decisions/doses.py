"""An accumulated dose in the scene: three volumes in Gy on the reference's anatomy, histograms, and figures."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import slicer

from TR4DMRILib.analysis.dose.doses import AccumulatedDose, delivery_in_words
from TR4DMRILib.analysis.organs.organs import read_organs
from TR4DMRILib.analysis.tumour.targets import read_targets
from TR4DMRILib.core.plots import Curve, Plot
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.io.result.reader import Result
from TR4DMRILib.report.decisions.dose_section import every_figure, most_irradiated
from TR4DMRILib.scene import tree
from TR4DMRILib.scene.decisions import kept
from TR4DMRILib.scene.decisions.layers import SegmentLayers, add_outlines
from TR4DMRILib.scene.images import flipped, hold_window, set_volume
from TR4DMRILib.scene.job import Steps, in_thread
from TR4DMRILib.scene.results.nodes import ResultNodes
from TR4DMRILib.scene.review.overlays import add_legend
from TR4DMRILib.scene.translation import _

WASHES = {"accumulated": _("Accumulated"), "planned": _("Planned"), "difference": _("Accumulated - planned")}

_ALL_FRAMES = _("No target was tracked, so the frames that are left out count in this dose all the same.")
_MOST_CURVES = 8
_HOT = 0.9
_UNWASHED = 0.1
"""So much of each scale, next to 0, is left clear."""
_RAINBOW = ((0.1, 0.1, 0.9), (0.0, 0.8, 1.0), (0.1, 0.9, 0.1), (1.0, 1.0, 0.0), (1.0, 0.1, 0.0))
_COLD_TO_HOT = ((0.0, 0.25, 1.0), (0.4, 0.9, 1.0), (1.0, 0.9, 0.3), (1.0, 0.1, 0.0))
_SHADES = 200


class DoseNodes(kept.KeptNodes):
    """``charts`` holds the histograms. A dose that an earlier version stored has no planned volume or difference."""

    _ROLE = "dose"

    accumulated = kept.part("accumulated", "The volume of what each tissue of the reference collects, in Gy.")
    planned = kept.part("planned", "The volume of what it was to get.")
    difference = kept.part("difference", "The volume of accumulated minus planned.")
    contours = kept.part("contours", "The segmentation of its targets and organs, on the reference.")

    @property
    def structures(self) -> dict[str, dict[str, Any]]:
        """By name: ``kind``, ``outside_grid_percent``, and ``figures`` as in `AccumulatedDose.figures`."""
        return self._facts["structures"]

    @property
    def warnings(self) -> list[str]:
        has_all_frames = self.nodes.left_out and not self._facts["targets"]
        return [*super().warnings, *[_ALL_FRAMES] * bool(has_all_frames)]

    @property
    def delivery(self) -> str:
        """How the beam meets the breathing, in words."""
        return self._facts["delivery"]

    @property
    def settings(self) -> dict[str, Any]:
        """The fields of `DoseSettings` that it was made with."""
        return self._facts["settings"]

    @property
    def hottest_ras(self) -> list[float]:
        """A point in the middle of the high dose."""
        return self._facts["hottest_ras"]

    @property
    def shown(self) -> str | None:
        """The wash that the views show."""
        layers = tree.all_of(self.nodes.scene, "vtkMRMLSliceCompositeNode")
        shown, volumes = (
            {each.GetForegroundVolumeID() for each in layers},
            {wash: getattr(self, wash) for wash in WASHES},
        )
        return next((wash for wash, volume in volumes.items() if volume is not None and volume.GetID() in shown), None)

    def _outdate(self, is_outdated: bool) -> None:
        for volume in filter(None, (getattr(self, role) for role in WASHES)):
            if (legend := slicer.vtkSlicerColorLogic.GetColorLegendDisplayNode(volume)) is not None:
                legend.SetTitleText(kept.marked(legend.GetTitleText(), is_outdated))


def doses_of(nodes: ResultNodes) -> dict[str, DoseNodes]:
    return kept.kept_of(DoseNodes, nodes)


def dose_label(name: str) -> str:
    return _("Dose") if name == "dose" else _("Dose ({name})").format(name=name)


def prepare_dose(dose: AccumulatedDose) -> Steps[kept.Change]:
    volumes = yield from in_thread(lambda: _volumes(dose))
    layers = SegmentLayers(volumes["accumulated"].grid)
    structures = () if dose.is_out_of_date else _structures(dose.result, dose.record["structures"])
    for number, (name, mask, colour) in enumerate(structures):
        layers.add(str(number), name, mask, colour)
        yield None
    return functools.partial(_add, dose, volumes, layers.segments)


def _volumes(dose: AccumulatedDose) -> dict[str, Volume]:
    accumulated, planned = dose.volume, dose.planned
    if planned is None:
        return {"accumulated": accumulated}
    difference = planned.with_array(accumulated.array - planned.array)
    return {"accumulated": accumulated, "planned": planned, "difference": difference}


def _facts(dose: AccumulatedDose, volume: Volume) -> dict[str, Any]:
    keys, stored = ("kind", "outside_grid_percent", "figures"), dose.record["structures"]
    structures = {name: {key: each[key] for key in keys} for name, each in stored.items()}
    hot = volume.grid.to_world(np.argwhere(volume.array >= _HOT * volume.array.max())[::7])
    hottest = hot[np.argmin(np.linalg.norm(hot - hot.mean(axis=0), axis=1))]
    return kept.facts_of(
        dose, [name for name, each in stored.items() if each["kind"] == "target"], structures=structures,
        delivery=delivery_in_words(dose.record), settings=dose.record["settings"],
        hottest_ras=flipped(hottest).tolist(),
    )  # fmt: skip


def _structures(result: Result, names: Mapping[str, Any]) -> Iterator[tuple[str, Volume, Sequence[float]]]:
    yield from ((each.name, each.gtv, each.colour) for each in read_targets(result) if each.name in names)
    yield from ((each.name, each.mask, each.colour) for each in read_organs(result) if each.name in names)


def _add(
    dose: AccumulatedDose, volumes: Mapping[str, Volume], segments: dict[str, Any], nodes: ResultNodes
) -> Steps[None]:
    facts = _facts(dose, volumes["accumulated"])
    label = dose_label(dose.name)
    added = yield from kept.add_kept(
        DoseNodes, nodes, _("{dose} figures").format(dose=label), facts, *every_figure(dose)
    )
    hottest = max(float(volume.array.max()) for role, volume in volumes.items() if role != "difference")
    rainbow = kept.own(added, _add_colours(nodes, _("{dose} colours").format(dose=label), _RAINBOW, 0))
    for role, volume in volumes.items():
        yield None
        node = tree.add(nodes.scene, "vtkMRMLScalarVolumeNode", f"{label}, {WASHES[role].lower()}", nodes.browser)
        kept.own(added, node, role)
        if role == "difference":
            reach = _rounded_up(max(float(np.abs(volume.array).max()), 0.02 * hottest))
            colours = _add_colours(nodes, _("{dose} colours of change").format(dose=label), _COLD_TO_HOT, -1)
            _wash(node, -reach, reach, kept.own(added, colours))
        else:
            node.SetAttribute("DicomRtImport.DoseVolume", "1")  # how SlicerRT knows a dose
            _wash(node, 0, _rounded_up(hottest), rainbow)
        set_volume(node, volume)  # last, or Slicer would first work out a window of its own
    yield None
    if segments:
        name, grid = _("{dose}, contours on the reference").format(dose=label), volumes["accumulated"].grid
        contours = kept.own(added, add_outlines(segments, name, grid, nodes.browser), "contours")
        contours.GetDisplayNode().SetSliceIntersectionThickness(2)
        contours.SetDisplayVisibility(False)
        tree.tuck_away(contours, nodes.browser)
    yield None
    yield from kept.set_charts(added, [_histograms(dose, label)])
    for chart in added.charts:
        kept.leave_room(chart, (0, dose.record["levels_gy"][-1]), (0, 104))


def _histograms(dose: AccumulatedDose, label: str) -> Plot:
    curves, levels = [], dose.record["levels_gy"]
    for name in most_irradiated(dose.record["structures"])[:_MOST_CURVES]:
        structure = dose.record["structures"][name]
        lines, colour = structure["histograms"], kept.hex_colour(structure["colour"])
        curves += [Curve("", levels, lines["planned"], colour, dashed=True)]
        curves += [Curve(name, levels, lines["accumulated"], colour)]
    title = _("{dose}: accumulated, and planned (dashed)").format(dose=label)
    return Plot(title, _("Dose (Gy)"), _("Volume (%)"), curves)


def _rounded_up(gy: float) -> float:
    """An end for a scale whose five labels are round."""
    power = 10.0 ** np.floor(np.log10(max(gy, 1e-6)))
    return float(
        power * next(size for size in (1, 1.2, 1.6, 2, 2.4, 3.2, 4, 4.8, 5.6, 6.4, 8, 10) if size * power >= gy)
    )


def _add_colours(
    nodes: ResultNodes, name: str, stops: Sequence[Sequence[float]], lowest: float
) -> slicer.vtkMRMLColorTableNode:
    """For values from ``lowest`` to 1."""
    node = tree.add_support("vtkMRMLColorTableNode", name, nodes.browser)
    node.SetTypeToUser()
    node.SetNumberOfColors(_SHADES)
    places = (np.arange(_SHADES) + 0.5) / _SHADES
    shades = np.transpose([np.interp(places, np.linspace(0, 1, len(stops)), each) for each in np.transpose(stops)])
    with slicer.util.NodeModify(node):
        for number, (shade, value) in enumerate(zip(shades, lowest + (1 - lowest) * places, strict=True)):
            node.SetColor(number, str(number), *shade, float(abs(value) > _UNWASHED))
    return node


def _wash(node: slicer.vtkMRMLScalarVolumeNode, low: float, high: float, colours: slicer.vtkMRMLColorTableNode) -> None:
    unit = slicer.vtkCodedEntry()
    unit.SetValueSchemeMeaning("Gy", "UCUM", "Gy")
    node.SetVoxelValueUnits(unit)
    hold_window(node, low, high)
    node.GetDisplayNode().SetAndObserveColorNodeID(colours.GetID())
    add_legend(node, _("Gy"), "%.3g")
