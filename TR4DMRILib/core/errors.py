"""The failures that users are meant to read."""

from __future__ import annotations

import os


class TR4DMRIError(Exception):
    """A failure with a subject (usually a file), a cause and a remedy. The command line exits with 1."""

    def __init__(self, subject: str | os.PathLike[str], cause: str, remedy: str) -> None:
        super().__init__(os.fspath(subject), cause, remedy)
        self.subject = os.fspath(subject)
        self.cause = cause
        self.remedy = remedy

    def __str__(self) -> str:
        return f"{self.subject}: {self.cause.rstrip('.')}. {self.remedy.rstrip('.')}."


class InputError(TR4DMRIError, ValueError):
    """Input or settings that are refused. The command line exits with 2."""


class Cancelled(Exception):
    """The user stopped the work."""
