"""Flags that several commands share, and flags made from a settings class."""

from __future__ import annotations

import argparse
import dataclasses
import os
import re
from collections import Counter
from pathlib import Path
from typing import Any

from TR4DMRILib.core.errors import InputError, as_flag
from TR4DMRILib.core.settings import Settings, setting_kinds
from TR4DMRILib.io.disk import long_path

_OUTPUTS = ("out", "figure", "cancel_file")


class SingleValue(argparse.Action):
    """What every flag of one value does. A later number, choice or output overrides an earlier one, as is usual.

    A second file or name would drop the first without a word, so it is noted for `check_single_values`.
    """

    def __call__(self, parser: Any, namespace: argparse.Namespace, values: Any, flag: str | None = None) -> None:
        if flag and self.type not in (int, float) and not self.choices and self.dest not in _OUTPUTS:
            vars(namespace).setdefault("single_flags", []).append(self.option_strings[0])
        setattr(namespace, self.dest, values)


def check_single_values(arguments: argparse.Namespace) -> None:
    for flag, count in Counter(vars(arguments).pop("single_flags", ())).items():
        if count > 1:
            remedy = f"Give it once, and run {arguments.command} again for another"
            raise InputError(flag, f"it is given {count} times, but takes one value", remedy)


def lift_path_limit(arguments: argparse.Namespace) -> None:
    """`long_path` for every path that was given. Text, or that after NAME=, is one if there is such a file."""

    def lifted(value: Any) -> Any:
        if isinstance(value, list):
            return list(map(lifted, value))
        if isinstance(value, str) and re.search(r"[/\\.]", value) and (path := long_path(value)) != Path(value):
            name, equals, rest = value.partition("=")
            return str(path) if os.path.exists(path) else name + equals + lifted(rest)
        return long_path(value) if isinstance(value, Path) else value

    vars(arguments).update({name: lifted(value) for name, value in vars(arguments).items()})


def add_output(parser: argparse.ArgumentParser, what: str = "the result") -> None:
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help=f"folder for {what}")
    parser.add_argument("--overwrite", action="store_true", help="replace an earlier one, once the new one is whole")


def add_settings(parser: argparse.ArgumentParser, settings: type[Settings]) -> None:
    """One flag for each field. Fields are bool, int, float or str, each with or without None."""
    kinds = setting_kinds(settings)
    group = parser.add_argument_group("settings")
    for field in dataclasses.fields(settings):
        flag, kind = as_flag(field.name), kinds[field.name]
        text = field.metadata["help"].replace("%", "%%")
        if field.default is not None:
            text += f" (default: {field.default})"
        if kind is bool:
            group.add_argument(flag, action=argparse.BooleanOptionalAction, default=field.default, help=text)
        else:
            choices = field.metadata["choices"] or None
            metavar = None if choices else {int: "N", float: "X"}.get(kind, "TEXT")
            group.add_argument(flag, type=kind, default=field.default, choices=choices, metavar=metavar, help=text)


def settings_given(arguments: argparse.Namespace, settings: type[Settings]) -> dict[str, Any]:
    """The values of the flags that `add_settings` made, by field name."""
    return {field.name: getattr(arguments, field.name) for field in dataclasses.fields(settings)}
