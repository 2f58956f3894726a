"""Flags that several commands share, and flags made from a settings class."""

from __future__ import annotations

import argparse
import dataclasses
from pathlib import Path
from typing import Any

from TR4DMRILib.core.errors import as_flag
from TR4DMRILib.core.settings import Settings, setting_kinds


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
