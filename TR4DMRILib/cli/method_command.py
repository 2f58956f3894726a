"""The command of a method, made from its row of the table."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

from TR4DMRILib.cli.carry_options import add_carry, carry_given
from TR4DMRILib.cli.options import add_output, add_settings, settings_given
from TR4DMRILib.cli.outcome import print_outcome
from TR4DMRILib.cli.process import keep_freed_memory, tune_interpreter_for_threads
from TR4DMRILib.core.errors import InputError, as_flag
from TR4DMRILib.core.progress import Progress
from TR4DMRILib.methods.table import Method

_STUDY = "scanner files to take the inputs from; the flags above may then name series"
_POINT = "where displacement is measured, in LPS mm at exhale (default: the dome of the diaphragm)"


class MethodCommand:
    def __init__(self, method: Method) -> None:
        self._method, self.__doc__ = method, method.description

    def add_arguments(self, parser: argparse.ArgumentParser) -> None:
        method = self._method
        for each in method.inputs:
            how: dict[str, Any] = {"type": Path if each.kind == "file" else str, "help": each.description}
            if each.many:
                how |= {"action": "extend", "nargs": "+"} if each.kind == "volumes" else {"action": "append"}
            if each.option is None:
                whole = "RESULT" if method.drives else "RAW.h5" if method.is_raw else None
                how |= {"metavar": whole} if whole else {"metavar": "PATH", "nargs": "?"}
                parser.add_argument(each.name, **how)
            else:
                required = each.least > 0 and not method.from_study
                parser.add_argument(as_flag(each.option), dest=each.name, metavar="PATH", required=required, **how)
        if method.from_study:
            parser.add_argument("--study", metavar="FOLDER", help=_STUDY)
        if method.is_raw and any(each.name == "trace" for each in method.inputs):
            parser.add_argument("--trace-point", type=float, nargs=3, metavar=("X", "Y", "Z"), help=_POINT)
        if method.carries:
            add_carry(parser)
        add_output(parser)
        add_settings(parser, method.settings)

    def run(self, arguments: argparse.Namespace, progress: Progress) -> None:
        method = self._method
        names = {"trace_point", "out", "overwrite", *(each.name for each in method.inputs)}
        given = {name: value for name, value in vars(arguments).items() if name in names and value is not None}
        given |= carry_given(arguments) if method.carries else {}
        if method.from_study == ("path",) and arguments.study is not None:  # it finds its own series in any folder
            given["path"] = "#".join(filter(None, (arguments.study, given.get("path"))))
        elif method.from_study and arguments.study is not None:
            from TR4DMRILib.io.study import choose_inputs

            named = {role: given[role] for role in method.from_study if role in given}
            found = choose_inputs(arguments.study, **named, echo=arguments.echo, progress=progress.part(0, 0.05))
            print(*found.chosen, sep="\n")
            given |= {role: getattr(found, role) for role in method.from_study}
            progress = progress.part(0.05, 1)
        if method.from_study and (missing := method.missing(given)):
            needed = [as_flag(each.option) if each.option else "PATH" for each in method.inputs if each.least]
            subject = as_flag(missing[0].name) if missing[0].option else "PATH"
            raise InputError(subject, "it is missing", f"Give {' and '.join(needed)}, or --study")
        keep_freed_memory()
        tune_interpreter_for_threads()
        result = method.workflow(method.name)(**given, progress=progress, **settings_given(arguments, method.settings))
        for label, value in result.record["details"].get("summary", {}).items():
            if method.inputs[0].option is None or label.startswith("Carried "):
                print(f"{label}: {value}")
        print_outcome(result)
