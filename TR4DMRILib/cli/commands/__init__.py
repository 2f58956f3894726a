"""A module for each command that is no method, with ``add_arguments(parser)`` and ``run(arguments, progress)``."""

import importlib
import pkgutil
from typing import Any

from TR4DMRILib.cli.method_command import MethodCommand
from TR4DMRILib.methods.table import METHODS


def all_commands() -> dict[str, Any]:
    modules = {each.name: importlib.import_module(f"{__name__}.{each.name}") for each in pkgutil.iter_modules(__path__)}
    return {name: MethodCommand(method) for name, method in METHODS.items()} | modules
