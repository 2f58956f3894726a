"""The accumulated doses that are stored in a result folder."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from TR4DMRILib.analysis.dose.accumulation import TissueDose
from TR4DMRILib.analysis.dose.histogram import DoseFigure
from TR4DMRILib.analysis.dose.structures import Tissue
from TR4DMRILib.analysis.stored import Stored, stored_names
from TR4DMRILib.analysis.tumour.targets import as_result
from TR4DMRILib.core.grid import sides_in_words
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.io.read import read_volume
from TR4DMRILib.io.result.reader import Result
from TR4DMRILib.io.tables.columns import Columns, as_columns

ASSUMPTION = (
    "The planned dose is taken as fixed in the room, whatever anatomy moves through it. That leaves out the interplay "
    "of breathing with moving leaves or gantry, and any change of attenuation. It is wrong for protons and other ions."
)
OUTSIDE = 0.005
"""From this share outside the planned grid on, a structure's figures are only lower bounds."""
_MISSED = 0.99
_CURVES = ("planned", "accumulated", "uncertainty_low", "uncertainty_high")


class AccumulatedDose(Stored):
    """A planned dose, accumulated over a result's frames. The manual's page on dose describes ``record``."""

    _FOLDER, _NOUN = "doses", "dose"
    _FILES: ClassVar = {
        "volume": "{}.nrrd",
        "planned": "planned/{}.nrrd",
        "dicom": "{}.dcm",
        "on_plan": "on-plan/{}.dcm",
        "histograms": "histograms/{}.csv",
    }
    _KEYS = ("structures", "levels_gy", "settings", "delivery", "covers")

    @property
    def volume(self) -> Volume:
        """In Gy, on the reference's anatomy and grid."""
        return read_volume(self._paths["volume"])

    @property
    def planned(self) -> Volume | None:
        """What each tissue of the reference was to get, likewise. Earlier versions did not store it."""
        return read_volume(self._paths["planned"]) if self._paths["planned"].is_file() else None

    @property
    def figures(self) -> dict[str, dict[str, dict[str, Any]]]:
        """By structure and figure, such as ``["GTV"]["D95"]``: ``planned``, ``accumulated`` and their spreads."""
        return {name: structure["figures"] for name, structure in self.record["structures"].items()}

    @property
    def table(self) -> Columns:
        """A row for each figure of each structure, as in its CSV file."""
        return as_columns(figure_rows(self.record))

    @property
    def histogram_table(self) -> Columns:
        """A row for each dose level of each structure, as in ``histograms/NAME.csv``."""
        return as_columns(histogram_rows(self.record))

    def _facts(self) -> list[str]:
        structures = self.record["structures"]
        facts = [
            f"D95 of {name} {'at least ' * (each['outside_grid_percent'] > 100 * OUTSIDE)}{d95['accumulated']:.1f} Gy "
            f"({d95['planned']:.1f} planned)"
            for name, each in structures.items()
            if each["kind"] == "target" and (d95 := each["figures"].get("D95"))
        ]
        return [*facts[:2], f"{len(structures)} structure{'s' * (len(structures) != 1)}"]


def read_doses(result: Result | str | os.PathLike[str]) -> list[AccumulatedDose]:
    """Every accumulated dose of a result, by name."""
    opened = as_result(result)
    return [AccumulatedDose(opened, name) for name in stored_names(AccumulatedDose, opened)]


def structure_record(
    tissue: Tissue, dose: TissueDose, figures: Sequence[DoseFigure], levels_gy: np.ndarray
) -> dict[str, Any]:
    """The spreads are found with fewer points than the figures, and so are added to those as differences."""
    record: dict[str, Any] = {"kind": tissue.kind, "colour": tissue.colour, "volume_ml": dose.planned.volume_ml}
    record |= {"outside_grid_percent": 100 * dose.outside, "figures": {}, "histograms": {}}
    if dose.outside > _MISSED:
        return record
    found, probed = dose.accumulated.figures(figures), dose.probed.figures(figures)
    columns = {"planned": dose.planned.figures(figures), "accumulated": found}
    curves = {
        "planned": dose.planned.percent_above(levels_gy),
        "accumulated": dose.accumulated.percent_above(levels_gy),
    }
    if len(dose.by_breath) > 1:
        by_breath = np.maximum(found + dose.by_breath - probed, 0)
        columns |= {"breath_least": by_breath.min(axis=0), "breath_most": by_breath.max(axis=0)}
        columns["breath_sd"] = by_breath.std(axis=0, ddof=1)
    if dose.displaced:
        every = (dose.probed, *dose.displaced)
        displaced = np.maximum(found + [each.figures(figures) - probed for each in every], 0)
        columns |= {"uncertainty_low": displaced.min(axis=0), "uncertainty_high": displaced.max(axis=0)}
        above = np.array([each.percent_above(levels_gy) for each in every])
        above = np.clip(curves["accumulated"] + above - above[0], 0, 100)
        curves |= {"uncertainty_low": above.min(axis=0), "uncertainty_high": above.max(axis=0)}
    for number, figure in enumerate(figures):
        values = {
            key: None if np.isnan(each[number]) else round(float(each[number]), 4) for key, each in columns.items()
        }
        spreads = dict.fromkeys(("breath_least", "breath_most", "breath_sd", *_CURVES[2:]))
        record["figures"][figure.name] = {"unit": figure.unit, **dict.fromkeys(_CURVES[:2]), **spreads} | values
    record["histograms"] = {key: curve.round(3).tolist() for key, curve in curves.items()}
    return record


def figure_rows(record: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    for name, structure in record["structures"].items():
        about = {key: structure[key] for key in ("kind", "volume_ml", "outside_grid_percent")}
        for figure, values in (structure["figures"] or {None: {}}).items():
            yield {"structure": name, **about, "figure": figure, **values}


def histogram_rows(record: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    for name, structure in record["structures"].items():
        curves = structure["histograms"]
        for number, gy in enumerate(record["levels_gy"] if curves else ()):
            yield {"structure": name, "dose_gy": gy} | {f"{key}_percent": each[number] for key, each in curves.items()}


def delivery_in_words(record: Mapping[str, Any]) -> str:
    settings, delivery = record["settings"], record["delivery"]
    target, latency = delivery["target"], f"with a latency of {settings['latency_s']:g} s"
    if settings["delivery"] == "tracking":
        return f"Tracking of {target}, {latency} and no prediction."
    how = "Free breathing"
    if settings["delivery"] == "gating":
        how = f"An exhale gate of {settings['gate_mm']:g} mm on {target}, {latency}"
        how += f" and a duty cycle of {delivery['duty_cycle']:.0%}"
    if settings["setup"] == "none":
        return f"{how}. The dose stays where its coordinates, or the registration, put it."
    on = "bone" if settings["setup"] == "bone" else f"the mean position of {target} while the beam is on"
    shift = sides_in_words(delivery["setup_shift_mm"])
    return f"{how}. Set-up on {on} moves the dose by {shift}."
