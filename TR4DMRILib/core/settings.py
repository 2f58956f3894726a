"""What the methods' frozen settings classes share: described fields and their checks."""

from __future__ import annotations

import dataclasses
import math
import numbers
import typing
from collections.abc import Callable, Mapping, Sequence
from types import NoneType
from typing import Any, TypeVar

from TR4DMRILib.core.errors import InputError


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
    """Base of every settings class. It refuses values that a field's `setting` rules out."""

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if value is None and field.default is None:
                continue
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
    checked = {}
    for name, value in values.items():
        if name not in kinds:
            raise InputError(name, "there is no such input or setting", f"The settings are {', '.join(kinds)}")
        if value is None:
            continue
        accepted, what = {
            bool: (numbers.Integral, "True or False"),
            int: (numbers.Integral, "a whole number"),
            float: (numbers.Real, "a number"),
        }.get(kinds[name], (object, ""))
        if not isinstance(value, accepted):
            raise InputError(name, f"{value!r} is not {what}", "Correct it, or leave it empty for the default")
        checked[name] = kinds[name](value)
    return kind(**checked)
