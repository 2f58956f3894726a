"""The failures that users are meant to read."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Self


class Setting(str):
    """The name of a setting or input, as one part of a remedy. Each front end words it in its own way."""


class Located(str):
    """A subject, cause or part of a remedy that holds coordinates. They are LPS, and ``ras`` says it for Slicer."""

    ras: str

    def __new__(cls, lps: str, ras: str = "") -> Self:
        text = super().__new__(cls, lps)
        text.ras = ras
        return text

    @classmethod
    def point(cls, name: str, lps_mm: Iterable[float]) -> Self:
        left, back, up = lps_mm
        return cls(
            f"{name} ({left:.1f}, {back:.1f}, {up:.1f})", f"{name} (R {-left:z.1f}, A {-back:z.1f}, S {up:z.1f})"
        )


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
            parts = tuple(part if isinstance(part, Setting | Located) else part.replace(old, new) for part in parts)
        return type(self)(*parts)

    def in_ras(self) -> Self:
        """The same failure, with its coordinates as Slicer shows them."""
        return type(self)(*(part.ras if isinstance(part, Located) else part for part in self.args))

    def __str__(self) -> str:
        return self.message()


class InputError(TR4DMRIError, ValueError):
    """Input or settings that are refused. The command line exits with 2."""


def wrong_type(name: str, value: object, wanted: str) -> InputError:
    """It names the value's type alone, since the value may be long or name a patient."""
    found = "None" if value is None else f"a value of type {type(value).__name__}"
    return InputError(name, f"{found} cannot be used", f"Give {wanted}")


@contextlib.contextmanager
def failing_in_ras() -> Iterator[None]:
    """For a call of the library on behalf of Slicer."""
    try:
        yield
    except TR4DMRIError as error:
        raise error.in_ras().with_traceback(error.__traceback__) from None


class Cancelled(Exception):
    """The user stopped the work."""
