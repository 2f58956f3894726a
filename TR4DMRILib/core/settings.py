"""What the methods' frozen settings classes share: described fields and their checks."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

from TR4DMRILib.core.errors import InputError


def setting(
    default: Any, description: str, *, choices: Sequence[Any] = (), within: tuple[float, float] | None = None
) -> Any:
    """A dataclass field from which the command line and the panel take default, help and allowed values."""
    return dataclasses.field(default=default, metadata={"help": description, "choices": choices, "within": within})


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
