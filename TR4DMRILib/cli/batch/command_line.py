"""Turns cells into a command's arguments, guided by that command's own parser."""

from __future__ import annotations

import argparse
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import NoReturn

from TR4DMRILib.cli.batch.case import Step
from TR4DMRILib.cli.commands import all_commands
from TR4DMRILib.core.errors import InputError
from TR4DMRILib.io.tables.table import Row, Table, column_key, readings

_SET_BY_BATCH = {"help", "out", "overwrite", "result", "remove"}
_YES = {"yes", "y", "true", "1", "x", "on", "wahr", "vrai", "waar", "verdadero", "vero"}
_NO = {"no", "n", "false", "0", "off", "falsch", "faux", "onwaar", "falso"}


class _RefusingParser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(self.prog, message, f"See tr4dmri {self.prog} --help")


class CommandLine:
    """``options`` are the command's arguments by column name."""

    def __init__(self, name: str) -> None:
        self._parser = _RefusingParser(name, allow_abbrev=False)
        all_commands()[name].add_arguments(self._parser)
        named = {column_key(_flag(action) or action.dest): action for action in self._parser._actions}
        self.options = {key: action for key, action in named.items() if key not in _SET_BY_BATCH}

    def step(self, table: Table, row: Row, columns: Mapping[str, list[int]]) -> Step:
        """The checked command line of a row, from the filled ``columns`` of each option."""
        arguments: list[str] = []
        inputs: list[tuple[str, str]] = []
        for option, action in self.options.items():
            if option not in columns:
                continue
            several = action.nargs in ("+", "*") or isinstance(action, argparse._AppendAction)
            if len(columns[option]) > 1 and not several:
                raise InputError(table.path, f"{option} is given twice", "Keep one")
            values = [value for column in columns[option] for value in _values(table, row, column, action, several)]
            if _takes_path(action):
                inputs += [(option, value) for value in values]
            arguments += _arguments(option, action, values)
        step = Step(self._parser.prog, tuple(arguments), tuple(inputs))
        self._parser.parse_args(step.command_line(Path("result"))[1:])
        return step


def _flag(action: argparse.Action) -> str:
    return next((flag for flag in action.option_strings if flag.startswith("--")), "")


def _takes_path(action: argparse.Action) -> bool:
    return action.type is Path or action.metavar in ("PATH", "FOLDER", "DIR")


def _values(table: Table, row: Row, column: int, action: argparse.Action, several: bool) -> list[str]:
    text = row.cell(column)
    if _takes_path(action):
        whole = not several or os.path.exists(table.path.parent / text)
        return [
            _path(table.path.parent, part) for part in ([text] if whole else re.split("[;|\n]", text)) if part.strip()
        ]
    if isinstance(action.nargs, int) and action.nargs > 1:
        return _coordinates(text).split(",")
    if action.type in (int, float):
        number = table.number(row, column)
        return [str(int(number)) if number.is_integer() else repr(number)]
    if action.choices:
        return [next((str(choice) for choice in action.choices if str(choice).lower() == text.lower()), text)]
    return [_coordinates(text) if "," in str(action.metavar) else text]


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
        if values[0].lower() not in _YES | _NO:
            raise InputError(option, f"{option} is {values[0]!r}", "Write yes or no")
        return [flag] if values[0].lower() in _YES else list(action.option_strings[1:2])
    if not flag:
        return values
    return [flag, *values] if action.nargs else [f"{flag}={value}" for value in values]
