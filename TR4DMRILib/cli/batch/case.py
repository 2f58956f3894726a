"""One case: what it is to run, and how that went."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from TR4DMRILib.io.choice import split_address
from TR4DMRILib.methods.table import METHODS

Figures = dict[str, float | str | None]


@dataclass(frozen=True)
class Step:
    """A command and its arguments. ``inputs`` are the paths among them, each with its column's name."""

    command: str
    arguments: tuple[str, ...]
    inputs: tuple[tuple[str, str], ...] = ()

    def command_line(self, result: Path) -> list[str]:
        if self.command == "compare":
            return [self.command, str(result), f"--out={result}", *self.arguments]
        return [self.command, f"--out={result}" if self.command in METHODS else str(result), *self.arguments]


@dataclass(frozen=True)
class Case:
    """A method, and the commands that follow it. A row that cannot run has a ``fault`` and no steps.

    The cases of one ``group`` are compared, with the ``compare_flags`` of the first.
    """

    name: str
    steps: tuple[Step, ...]
    fault: str = ""
    group: str = ""
    compare_flags: tuple[str, ...] = ()

    def input_paths(self, base: Path) -> list[Path]:
        """The files and folders that the case reads, without a choice of series such as ``#501``."""
        return [Path(split_address(base / path)[0]) for step in self.steps for _, path in step.inputs]


def comparison_folder(group: str) -> str:
    return f"compare-{group}"


@dataclass(frozen=True)
class Outcome:
    """``message`` is for the terminal. ``reason`` is the same without input paths, which may name a patient.

    ``figures`` are the summary's rows. There are none unless the case's folder holds this run's result.
    """

    status: Literal["done", "unchanged", "failed", "not run"]
    message: str = ""
    reason: str = ""
    figures: tuple[Figures, ...] = ()

    @classmethod
    def failure(cls, reason: str) -> Outcome:
        return cls("failed", reason, reason)
