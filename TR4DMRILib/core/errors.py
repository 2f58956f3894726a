"""The failures that users are meant to read."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping
from typing import Self


class Setting(str):
    """The name of a setting or input, as one part of a remedy. Each front end words it in its own way."""


def as_flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def worded(parts: Iterable[str], naming: Callable[[str], str] = as_flag) -> str:
    return "".join(naming(part) if isinstance(part, Setting) else part for part in parts)


class TR4DMRIError(Exception):
    """A failure with a subject (usually a file), a cause and a remedy. The command line exits with 1.

    A remedy that names settings is given in parts, kept as ``advice``: ``"Give ", Setting("echo"), " as a number"``.
    """

    def __init__(self, subject: str | os.PathLike[str], cause: str, remedy: str, *more: str) -> None:
        super().__init__(os.fspath(subject), cause, remedy, *more)
        self.subject, self.cause, self.advice = os.fspath(subject), cause, (remedy, *more)
        self.remedy = worded(self.advice)

    def message(self, naming: Callable[[str], str] = as_flag) -> str:
        return f"{self.subject}: {self.cause.rstrip('.')}. {worded(self.advice, naming).rstrip('.')}."

    def renamed(self, files: Mapping[str, str]) -> Self:
        """The same failure, with other names for some files."""
        parts = self.args
        for old, new in files.items():
            parts = tuple(part if isinstance(part, Setting) else part.replace(old, new) for part in parts)
        return type(self)(*parts)

    def __str__(self) -> str:
        return self.message()


class InputError(TR4DMRIError, ValueError):
    """Input or settings that are refused. The command line exits with 2."""


class Cancelled(Exception):
    """The user stopped the work."""
