"""The tables of margins that are stored in a result folder, and the volumes that their rows stand for."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from TR4DMRILib.analysis.stored import Stored, stored_names
from TR4DMRILib.analysis.tumour.ptv import with_margin
from TR4DMRILib.analysis.tumour.targets import Target, as_result, read_target
from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.regions import Region
from TR4DMRILib.io.result.reader import Result

AXES = ("lr", "ap", "si")


class MarginTable(Stored):
    """The ways to treat the target of this name. The manual's page on margins describes ``rows`` and ``record``."""

    _FOLDER, _NOUN = "margins", "table of margins"
    _FILES: ClassVar = {}
    _KEYS = ("rows", "settings", "mid_ventilation")

    @property
    def rows(self) -> dict[str, dict[str, Any]]:
        """By strategy, such as ``itv`` or ``gating-5``. A row's keys are the columns of the table's file."""
        return {row["strategy"]: row for row in self.record["rows"]}

    def volumes(self, strategy: str) -> tuple[Volume, Volume]:
        """The ITV or GTV that a row's margins are added to, and its PTV, on the reference's grid."""
        if (row := self.rows.get(strategy.strip().casefold())) is None:
            raise InputError("strategy", f"{self.name} has no row {strategy!r}", f"Use one of {', '.join(self.rows)}")
        if self.record["made_from"].get(own := self.record["target_file"]) != self._fingerprint(own):
            raise InputError(self.name, "it has been tracked since its margins were made", "Run margins again")
        return planning_volumes(read_target(self.result, self.name), row)


def read_margins(result: Result | str | os.PathLike[str]) -> list[MarginTable]:
    """Every table of margins of a result, by its target's name."""
    opened = as_result(result)
    return [MarginTable(opened, name) for name in stored_names(MarginTable, opened)]


def by_axis(row: Mapping[str, Any], pattern: str) -> np.ndarray:
    return np.array([row[pattern.format(axis)] for axis in AXES], float)


def planning_volumes(target: Target, row: Mapping[str, Any]) -> tuple[Volume, Volume]:
    if row["strategy"] == "itv":
        base = target.itv
    elif row["strategy"] == "mid-position":
        base = target.mid_position
    else:
        base, shift = target.gtv, by_axis(row, "centre_{}_mm") - centre_on_reference(target)
        if np.abs(shift).max() > 0.01:
            shift -= base.grid.axes.T @ (base.grid.axes @ shift * (np.array(base.grid.shape) == 1))  # stay on a slice
            base = Region.of_mask(base).carried(lambda x: x + shift, lambda x: x - shift).on(base.grid)
    margins = by_axis(row, "margin_{}_mm")
    return base, with_margin(base, max(margins[:2]), margins[2])


def centre_on_reference(target: Target) -> np.ndarray:
    gtv = target.gtv
    return gtv.grid.to_world(np.argwhere(gtv.array).mean(axis=0))
