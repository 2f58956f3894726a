"""Which commands follow a row's method, and which of its cells each one gets."""

from __future__ import annotations

from collections.abc import Mapping

from TR4DMRILib.cli.batch.case import Step
from TR4DMRILib.cli.batch.command_line import CommandLine, is_yes
from TR4DMRILib.core.errors import InputError
from TR4DMRILib.io.tables.table import Row, Table

FOLLOWING = ("track", "margins", "dose", "report")
PREFIXED = ("margins", "dose", "compare")
"""A column such as ``dose_name`` is for that command alone. Those of compare are always so."""

Cells = dict[str, list[int]]


def further_columns(commands: Mapping[str, CommandLine]) -> set[str]:
    """The columns that are not just an option of a method or of a following command."""
    prefixed = (f"{name}_{option}" for name in PREFIXED for option in commands[name].options if option != "label")
    return {"margins", "compare", *prefixed} - {"dose_dose"}


def take_prefixed(cells: Cells, name: str, commands: Mapping[str, CommandLine]) -> Cells:
    """Remove the cells that are for one command alone, and give them by its options."""
    options = [option for option in commands[name].options if f"{name}_{option}" in cells]
    return {option: cells.pop(f"{name}_{option}") for option in options}


def following_steps(
    table: Table, row: Row, method: str, cells: Cells, shared: Cells, commands: Mapping[str, CommandLine]
) -> list[Step]:
    """``cells`` are those that the method did not take, and ``shared`` are ones that it took and others may use too.

    An option goes to every command that runs and has it, but ``name`` is the target's.
    """
    own = {name: take_prefixed(cells, name, commands) if name in PREFIXED else {} for name in FOLLOWING}
    takers = {option: [name for name in FOLLOWING if option in commands[name].options] for option in cells}
    takers |= {"name": ["track"]} if "name" in cells else {}
    running = {names[0] for names in takers.values() if len(names) == 1} | {name for name in own if own[name]}
    if "margins" in cells:
        takers.pop("margins")
        running.add("margins")
        if not is_yes("margins", row.cell(cells.pop("margins")[0])):
            running.remove("margins")
            takers = {option: names for option, names in takers.items() if names != ["margins"]}
    for option, names in takers.items():
        if "registration" in option and "dose" in running and "mask" not in cells:
            names = ["dose"]
        if not names:
            raise InputError(
                table.path, f"{method} has no option {option}", "Leave that cell empty, or set the command"
            )
        if not running.intersection(names):
            cause = f"{option} is for {' or '.join(names)}, which this row does not run"
            raise InputError(table.path, cause, "Leave that cell empty, or give a seed, a mask, margins or a dose")
        for name in running.intersection(names):
            own[name].setdefault(option, cells[option])
    own["dose"] = shared | own["dose"]
    return [commands[name].step(table, row, own[name]) for name in FOLLOWING if name in running]
