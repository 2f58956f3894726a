"""Turns cells into a command's arguments, guided by that command's own parser."""

from __future__ import annotations

import argparse
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import NoReturn

from TR4DMRILib.cli.batch.case import Step
from TR4DMRILib.cli.carry_options import NAMED_PATH, split_named
from TR4DMRILib.cli.commands import all_commands
from TR4DMRILib.core.errors import InputError
from TR4DMRILib.io.tables.table import MILLIMETRES, SECONDS, Row, Table, column_key, readings, split_unit
from TR4DMRILib.methods.carry_request import KEYWORDS
from TR4DMRILib.methods.table import METHODS

_SET_BY_BATCH = {"help", "out", "overwrite", "remove"}
_YES = {"yes", "y", "true", "1", "x", "on", "wahr", "vrai", "waar", "verdadero", "vero"}
_NO = {"no", "n", "false", "0", "off", "falsch", "faux", "onwaar", "falso"}


class _RefusingParser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(self.prog, message, f"See tr4dmri {self.prog} --help")


class CommandLine:
    """``options`` are the command's arguments by column name: one for each way to spell a flag."""

    def __init__(self, name: str) -> None:
        self._parser = _RefusingParser(name, allow_abbrev=False)
        all_commands()[name].add_arguments(self._parser)
        own = _SET_BY_BATCH if name in METHODS else {*_SET_BY_BATCH, "result"}  # a method's result is its source
        actions = [action for action in self._parser._actions if _name(action) not in own]
        self.options = {_name(action): action for action in actions}
        self.options |= {column_key(flag): action for action in actions for flag in action.option_strings[1:]}

    def step(self, table: Table, row: Row, columns: Mapping[str, list[int]]) -> Step:
        """The checked command line of a row, from the filled ``columns`` of each option."""
        arguments: list[str] = []
        inputs: list[tuple[str, str]] = []
        for option, action in self.options.items():
            if option not in columns:
                continue
            several = action.nargs in ("+", "*") or isinstance(action, argparse._AppendAction)
            if sum(len(columns[name]) for name in columns if self.options[name] is action) > 1 and not several:
                raise InputError(table.path, f"{option} is given twice", "Keep one")
            values = [value for column in columns[option] for value in _values(table, row, column, action, several)]
            if _takes_path(action):
                inputs += [(option, value) for value in values]
            elif action.metavar == NAMED_PATH:
                inputs += [(option, split_named(option, value)[1]) for value in values]
            arguments += _arguments(option, action, values)
        step = Step(self._parser.prog, tuple(arguments), tuple(inputs))
        self._parser.parse_args(step.command_line(Path("result"))[1:])
        return step


def is_yes(option: str, text: str) -> bool:
    if text.lower() not in _YES | _NO:
        raise InputError(option, f"{option} is {text!r}", "Write yes or no")
    return text.lower() in _YES


def _flag(action: argparse.Action) -> str:
    return next((flag for flag in action.option_strings if flag.startswith("--")), "")


def _name(action: argparse.Action) -> str:
    return column_key(_flag(action) or action.dest)


def _takes_path(action: argparse.Action) -> bool:
    return action.type is Path or action.metavar in ("PATH", "FOLDER", "DIR")


def _values(table: Table, row: Row, column: int, action: argparse.Action, several: bool) -> list[str]:
    text = row.cell(column)
    if _takes_path(action):
        whole = not several or os.path.exists(table.path.parent / text)
        return [
            _path(table.path.parent, part) for part in ([text] if whole else re.split("[;|\n]", text)) if part.strip()
        ]
    if action.dest == "organ":
        return [part.strip() for part in re.split("[;|\n]", text) if part.strip()]
    if action.dest in KEYWORDS:
        return _carry_values(table.path.parent, text, action)
    if isinstance(action.nargs, int) and action.nargs > 1:
        return _coordinates(text).split(",")
    if action.type in (int, float):
        number = table.number(row, column, with_unit=True) * _unit_factor(action, text)
        return [str(int(number)) if number.is_integer() else repr(number)]
    if action.choices:
        return [next((str(choice) for choice in action.choices if str(choice).lower() == text.lower()), text)]
    return [_coordinates(text) if "," in str(action.metavar) else text]


def _carry_values(base: Path, text: str, action: argparse.Action) -> list[str]:
    """The items of a cell such as ``ct = P01\\ct | fat = P01\\fat``."""
    is_one = "=" in text and os.path.exists(base / text.partition("=")[2].strip())
    items = [part.strip() for part in ([text] if is_one else re.split("[;|\n]", text)) if part.strip()]
    if "=" not in str(action.metavar):
        return items
    pairs = (split_named(action.dest, item) for item in items)
    return [f"{name}={_path(base, value) if action.metavar == NAMED_PATH else value.strip()}" for name, value in pairs]


def _unit_factor(action: argparse.Action, text: str) -> float:
    """What turns a cell such as ``500 ms`` into the unit of its option."""
    unit, name = split_unit(text)[1], _name(action)
    own = "s" if action.metavar == "SECONDS" or name.endswith("_interval") else name.rpartition("_")[2]
    own = {"systematic": "mm", "random": "mm", "isodose": "%", "confidence": "%"}.get(name, own)
    for units in (SECONDS, MILLIMETRES):
        if unit in units and own in units:
            return units[unit] / units[own]
    if unit == "%" and name.endswith("share"):
        return 0.01
    if unit and unit != own:
        raise InputError(name, f"{name} is {text!r}, in a unit that it does not take", "Write the number alone")
    return 1.0


def _path(base: Path, text: str) -> str:
    """A path as typed, or as pasted from Windows with its quotes and backslashes."""
    path = os.path.expanduser(text.strip().strip('"'))
    if not os.path.exists(base / path):
        path = path.replace("\\", "/")
    return os.path.join(os.curdir, path) if path.startswith("-") else path


def _coordinates(text: str) -> str:
    """``(1,5; -2; 3)``, ``1.5 -2 3`` and ``1.5, -2, 3`` all become ``1.5,-2.0,3.0``."""
    bare = text.strip("'()[] ")
    for separator in (r"\s*;\s*", r",?\s+", r"\s*,\s*"):
        parts = [readings(part) for part in re.split(separator, bare)]
        if len(parts) > 2 and all(parts):
            return ",".join(repr(min(part.values(), key=abs)) for part in parts)  # no patient is a metre wide
    return bare


def _arguments(option: str, action: argparse.Action, values: list[str]) -> list[str]:
    flag = _flag(action)
    if action.nargs == 0:
        is_on = is_yes(option, values[0])
        if not isinstance(action, argparse.BooleanOptionalAction):
            return [flag] if is_on else []
        return [action.option_strings[is_on != (option == _name(action))]]
    if not flag:
        return values
    return [flag, *values] if action.nargs else [f"{flag}={value}" for value in values]
