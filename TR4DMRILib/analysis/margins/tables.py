"""The tables of margins that are stored in a result folder, and the volumes that their rows stand for."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from TR4DMRILib.analysis.stored import Stored, stored_names
from TR4DMRILib.analysis.tumour.ptv import with_margins
from TR4DMRILib.analysis.tumour.targets import Target, as_result, read_target
from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.regions import Region
from TR4DMRILib.io.arguments import checked
from TR4DMRILib.io.result.reader import Result
from TR4DMRILib.io.tables.columns import Columns, as_columns

AXES = ("lr", "ap", "si")


class MarginTable(Stored):
    """The ways to treat the target of this name. The manual's page on margins describes ``rows`` and ``record``."""

    _FOLDER, _NOUN = "margins", "table of margins"
    _FILES: ClassVar = {}
    _KEYS = ("rows", "settings", "mid_ventilation", "made_from", "target_file")

    @property
    def rows(self) -> dict[str, dict[str, Any]]:
        """By strategy, such as ``itv`` or ``gating-5``. A row's keys are the columns of the table's file."""
        return {row["strategy"]: row for row in self.record["rows"]}

    @property
    def table(self) -> Columns:
        """A row for each strategy, as in its CSV file."""
        return as_columns(self.record["rows"])

    @checked
    def volumes(self, strategy: str) -> tuple[Volume, Volume]:
        """The ITV or GTV that a row's margins are added to, and its PTV, on the reference's grid."""
        target = read_target(self.result, self.name)
        return planning_volumes(target, current_row(target, strategy))

    def _facts(self) -> list[str]:
        return list(self.rows)


def current_row(target: Target, strategy: str) -> dict[str, Any]:
    """A row of the target's table, unless there is none or the target has changed since."""
    if target.name not in stored_names(MarginTable, target.result):
        raise InputError(target.name, "it has no table of margins", "Run margins first")
    table = MarginTable(target.result, target.name)
    if table.record["made_from"].get(own := table.record["target_file"]) != table._fingerprint(own):
        raise InputError(target.name, "it has been tracked again since its margins were made", "Run margins again")
    if (row := table.rows.get(strategy.strip().casefold())) is None:
        raise InputError("strategy", f"{target.name} has no row {strategy!r}", f"Use one of {', '.join(table.rows)}")
    return row


def read_margins(result: Result | str | os.PathLike[str]) -> list[MarginTable]:
    """Every table of margins of a result, by its target's name."""
    opened = as_result(result)
    return [MarginTable(opened, name) for name in stored_names(MarginTable, opened)]


def by_axis(row: Mapping[str, Any], pattern: str) -> np.ndarray:
    return np.array([row[pattern.format(axis)] for axis in AXES], float)


def columns_by_axis(pattern: str, vector: np.ndarray) -> dict[str, float]:
    return {pattern.format(axis): float(value) for axis, value in zip(AXES, vector, strict=True)}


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
    return base, with_margins(base, by_axis(row, "margin_{}_mm"))


def centre_on_reference(target: Target) -> np.ndarray:
    gtv = target.gtv
    return gtv.grid.to_world(np.argwhere(gtv.array).mean(axis=0))
