"""What the methods' frozen settings classes share: described fields and their checks."""

from __future__ import annotations

import dataclasses
import math
import numbers
import os
import typing
from collections.abc import Callable, Mapping, Sequence
from types import NoneType
from typing import Any, TypeVar

from TR4DMRILib.core.errors import InputError, wrong_type


def setting(
    default: Any, description: str, *, choices: Sequence[Any] = (), within: tuple[float, float] | None = None,
    applies: Callable[[Mapping[str, Any]], object] | None = None,
) -> Any:  # fmt: skip
    """A dataclass field from which the command line and the panel take default, help and allowed values.

    ``applies`` tells, from the other settings and the inputs by name, whether this one has any effect.
    """
    metadata = {"help": description, "choices": choices, "within": within, "applies": applies}
    return dataclasses.field(default=default, metadata=metadata)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings:
    """Base of every settings class. It refuses values of another type, and those that a field's `setting` rules out."""

    def __post_init__(self) -> None:
        kinds = setting_kinds(type(self))
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if value is None and field.default is None:
                continue
            value = _of_kind(field.name, value, kinds[field.name])
            object.__setattr__(self, field.name, value)
            choices, within = field.metadata.get("choices"), field.metadata.get("within")
            if choices and value not in choices:
                raise InputError(field.name, f"{value!r} is not offered", f"Use one of {', '.join(map(str, choices))}")
            if within and not (math.isfinite(value) and within[0] <= value <= within[1]):
                raise InputError(field.name, f"{value} is out of range", f"Use {within[0]:g} to {within[1]:g}")


@dataclasses.dataclass(frozen=True, kw_only=True)
class MethodSettings(Settings):
    """What every method's settings have."""

    compact: bool = setting(False, "store the sharp images and the motion, and draw frames when they are asked for")


S = TypeVar("S", bound=Settings)


def setting_kinds(kind: type[Settings]) -> dict[str, type]:
    """bool, int, float or str for each field, whether or not it may be None."""
    hints = typing.get_type_hints(kind)
    unions = {
        field.name: typing.get_args(hints[field.name]) or [hints[field.name]] for field in dataclasses.fields(kind)
    }
    return {name: next(each for each in union if each is not NoneType) for name, union in unions.items()}


def applying(kind: type[Settings], values: Mapping[str, Any]) -> list[str]:
    """The names of the settings that have an effect, with these settings and inputs."""
    rules = {field.name: field.metadata.get("applies") for field in dataclasses.fields(kind)}
    return [name for name, applies in rules.items() if applies is None or applies(values)]


def make_settings(kind: type[S], values: Mapping[str, Any]) -> S:
    """Settings from values that were typed, and so may have any name or type. None stands for the default."""
    kinds = setting_kinds(kind)
    if unknown := next((name for name in values if name not in kinds), None):
        raise InputError(unknown, "there is no such input or setting", f"The settings are {', '.join(kinds)}")
    given = {name: value for name, value in values.items() if value is not None}
    return kind(**{name: kinds[name](_of_kind(name, value, kinds[name])) for name, value in given.items()})


def _of_kind(name: str, value: Any, kind: type) -> Any:
    """The value as a bool, an int, a number or text. Text may be given as a path, or as whole numbers."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if kind is str:
        if isinstance(value, str | os.PathLike):
            return os.fspath(value)
        parts = value if isinstance(value, list | tuple | range) else [value]
        if parts and all(isinstance(part, numbers.Integral) and not isinstance(part, bool) for part in parts):
            return ",".join(map(str, parts))
        raise wrong_type(name, value, "text")
    if kind is bool and isinstance(value, int | None):
        return bool(value)
    if kind is float and isinstance(value, numbers.Real):
        return value
    if kind is int and isinstance(value, int | float) and float(value).is_integer():
        return int(value)
    what = {bool: "True or False", int: "a whole number", float: "a number"}[kind]
    if not isinstance(value, str | numbers.Real):
        raise wrong_type(name, value, what)
    raise InputError(name, f"{value!r} is not {what}", "Correct it, or leave it empty for the default")
