"""The cohort table: its columns, its case names, and the commands that each row stands for."""

from __future__ import annotations

import re
import unicodedata
from pathlib import Path

from TR4DMRILib.cli.batch.case import Case, comparison_folder
from TR4DMRILib.cli.batch.command_line import CommandLine
from TR4DMRILib.cli.batch.steps import FOLLOWING, following_steps, further_columns, take_prefixed
from TR4DMRILib.cli.batch.summary import PAGE_FILE, TABLE_FILE
from TR4DMRILib.core.errors import InputError
from TR4DMRILib.io.disk import WINDOWS_DEVICE
from TR4DMRILib.io.tables.table import Row, Table, column_key, read_table, readings, split_unit
from TR4DMRILib.methods.table import METHODS

_REMARKS = {"note", "notes", "comment", "comments", "remark", "remarks"}
_SUMS = re.compile(r"(grand_|sub_?)?totals?|sum|summe|gesamt(ergebnis|summe)?|totaal|totale|somme|mean|average|count")
_LONGEST_NAME = 100


def read_cohort(path: Path, encoding: str | None = None) -> tuple[list[Case], list[str]]:
    """The cases, and notes on the reading. A fault in the headings or names is refused; one in a row fails its case."""
    commands = {name: CommandLine(name) for name in (*METHODS, *FOLLOWING, "compare")}
    known = {"case", "command", *further_columns(commands)}
    known |= {option for name, command in commands.items() if name != "compare" for option in command.options}
    table = read_table(path, lambda cell: _option(cell, known) is not None, encoding=encoding)
    start = next((index for index, row in enumerate(table.rows) if _is_header(row, known)), None)
    if start is None:
        raise InputError(path, "no row has the heading 'case' and an option", "Head the columns such as case,bh,fb")
    columns = _columns(table, table.rows[start], known)
    rows = [row for row in table.rows[start + 1 :] if not _is_remark(row, columns) and not _is_sum(row, columns)]
    if not rows:
        raise InputError(path, "the table has no cases", "Add a row for each")
    names = _names(table, rows, columns.index("case"))
    cases = []
    for name, row in zip(names, rows, strict=True):
        try:
            cases.append(_case(name, table, row, columns, commands))
        except InputError as error:
            group = unicodedata.normalize("NFC", row.cell(columns.index("compare"))) if "compare" in columns else ""
            cases.append(Case(name, (), f"Line {row.line}: {error.cause.rstrip('.')}. {error.remedy}.", group))
    folders = [*names, *{comparison_folder(case.group) for case in cases if case.group}]
    if len({folder.casefold() for folder in folders}) < len(folders):
        cause = "a name under compare differs from another only in case, or its folder compare-NAME is a case's"
        raise InputError(path, cause, "Rename one")
    note = f"The table is not UTF-8 and was read as {table.assumed_encoding}. If names look wrong, give --encoding."
    return cases, [note] if table.assumed_encoding else []


def _option(heading: str, known: set[str]) -> str | None:
    """The option that a heading names. ``stack 1`` and ``stack 2`` both name ``stack``."""
    key = column_key(heading)
    spellings = {name.replace("_", ""): name for name in known}
    stems = (key, re.sub(r"_?\d+$", "", key))
    return next((spellings[stem.replace("_", "")] for stem in stems if stem.replace("_", "") in spellings), None)


def _is_header(row: Row, known: set[str]) -> bool:
    options = [_option(cell, known) for cell in row.cells]
    return "case" in options and any(option not in (None, "case") for option in options)


def _columns(table: Table, header: Row, known: set[str]) -> list[str]:
    """Each column's option; ``#`` for remarks, and empty where there is no heading."""
    columns = []
    for heading in header.cells:
        option = _option(heading, known)
        is_remark = column_key(heading) in _REMARKS or (heading.startswith("#") and option != "case")
        if heading and not is_remark and option is None:
            raise InputError(
                table.path,
                f"the column {heading!r} is not an option of any method, or of track, margins or dose",
                "Correct it, or begin it with # if it holds remarks",
            )
        columns.append("#" if is_remark else option or "")
    for name in ("case", "command", "compare"):
        if columns.count(name) > 1:
            raise InputError(table.path, f"the column {name!r} is there twice", "Keep one")
    return columns


def _is_remark(row: Row, columns: list[str]) -> bool:
    filled = [index for index, cell in enumerate(row.cells) if cell]
    return (filled == [0] and row.cells[0].startswith("#")) or all(columns[n : n + 1] == ["#"] for n in filled)


def _is_sum(row: Row, columns: list[str]) -> bool:
    """A spreadsheet's closing row: a word such as Total, and otherwise only numbers, so that it names no input."""
    cells = [cell for index, cell in enumerate(row.cells) if cell and columns[index : index + 1] != ["#"]]
    label = re.sub(r"(_n)?_\d+(_[a-z]+)?$", "", column_key(cells[0]))
    return bool(_SUMS.fullmatch(label)) and all(readings(split_unit(cell)[0]) for cell in cells[1:])


def _names(table: Table, rows: list[Row], column: int) -> list[str]:
    names = [unicodedata.normalize("NFC", row.cell(column)) for row in rows]
    lines: dict[str, int] = {}
    for name, row in zip(names, rows, strict=True):
        if fault := _fault(name):
            raise InputError(table.path, f"the case name {name!r} on line {row.line} {fault}", "Give it a plain name")
        if (first := lines.setdefault(name.casefold(), row.line)) != row.line:
            cause = f"the case name {name!r} is repeated, on lines {first} and {row.line}"
            raise InputError(table.path, cause, "Give each case its own name; letter case does not tell names apart")
    return names


def _fault(name: str) -> str | None:
    """Why a name cannot be a folder directly inside the output folder, on any system."""
    if not name:
        return "is empty"
    if found := re.search(r'[/\\:*?"<>|\x00-\x1f\x7f]', name):
        return f"has {found[0]!r}, which a folder's name cannot"
    if name.startswith(".") or name.endswith("."):
        return "begins or ends with a full stop"
    if re.match(WINDOWS_DEVICE, name.casefold()) or name.casefold() in (TABLE_FILE, PAGE_FILE):
        return "is reserved"
    return f"is longer than {_LONGEST_NAME} bytes" if len(name.encode()) > _LONGEST_NAME else None


def _case(case: str, table: Table, row: Row, columns: list[str], commands: dict[str, CommandLine]) -> Case:
    cells: dict[str, list[int]] = {}
    for index, cell in enumerate(row.cells):
        option = columns[index] if index < len(columns) else ""
        if cell and not option:
            cause = f"column {index + 1} has a value but no heading"
            raise InputError(table.path, cause, "Put quotes around a cell that holds the separator, such as a seed")
        if cell and option not in ("#", "case"):
            cells.setdefault(option, []).append(index)
    name = row.cell(cells.pop("command")[0]).lower() if "command" in cells else next(iter(METHODS))
    if name not in METHODS:
        raise InputError(table.path, f"the command {name!r} is not a method", f"Use one of {', '.join(METHODS)}")
    group = unicodedata.normalize("NFC", row.cell(cells.pop("compare")[0])) if "compare" in cells else ""
    if group and (fault := _fault(comparison_folder(group))):
        raise InputError(table.path, f"the name under compare {fault}", "Give it a plain name")
    flags = commands["compare"].step(table, row, take_prefixed(cells, "compare", commands)).arguments
    further = {option: cells.pop(option) for option in list(cells) if option not in commands[name].options}
    shared = {option: cells[option] for option in ("allow_different_patients",) if option in cells}
    following = following_steps(table, row, name, further, shared, commands)
    return Case(case, (commands[name].step(table, row, cells), *following), group=group, compare_flags=flags)
