"""Holds a user's arguments to a function's annotations, so that a wrong type is refused by name."""

from __future__ import annotations

import contextlib
import functools
import inspect
import numbers
import os
import types
import typing
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, ParamSpec, TypeVar

import numpy as np

from TR4DMRILib.core.errors import wrong_type
from TR4DMRILib.core.field import Field
from TR4DMRILib.core.volume import Series, ToolkitImage, Volume, is_toolkit_image
from TR4DMRILib.io.images.in_memory import open_in_memory, series_in_memory
from TR4DMRILib.io.read import single_field, single_volume

P = ParamSpec("P")
T = TypeVar("T")


class _Numbers:
    """Stands for ``ArrayLike``, which would let text pass."""


_WORDS: dict[Any, str] = {
    _Numbers: "numbers",
    bool: "True or False",
    int: "a whole number",
    float: "a number",
    str: "text",
    os.PathLike: "a path",
    np.ndarray: "a NumPy array",
    ToolkitImage: "a SimpleITK or nibabel image",
    dict: "a dict",
    Mapping: "a dict",
    Sequence: "a list",
    Iterable: "a list",
}


def checked(function: Callable[P, T]) -> Callable[P, T]:
    """The function, refusing arguments of other types than it is annotated with.

    A SimpleITK or nibabel image arrives as a `Volume`, `Series` or `Field`, if the annotation has one of those.
    """
    signature = inspect.signature(function)
    hints = functools.cache(lambda: typing.get_type_hints(function, localns={"ArrayLike": _Numbers}))

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        try:
            given = signature.bind(*args, **kwargs)
        except TypeError as error:
            raise TypeError(f"{function.__qualname__}(): {error}") from None
        for name, value in given.arguments.items():
            given.arguments[name] = _taken(name, value, hints().get(name, Any))
        return function(*given.args, **given.kwargs)

    return call


def _taken(name: str, value: Any, hint: Any) -> Any:
    members = typing.get_args(hint) if typing.get_origin(hint) in (typing.Union, types.UnionType) else (hint,)
    kinds = {typing.get_origin(member) or member: typing.get_args(member) for member in members}
    if Any in kinds:
        return value
    if is_toolkit_image(value) and (ToolkitImage in kinds or not kinds.keys() & {Sequence, Iterable}):
        if ToolkitImage not in kinds:
            raise wrong_type(name, value, _wanted(kinds))
        return _image(name, value, kinds)
    if isinstance(value, tuple(kinds.keys() - {Mapping, Sequence, Iterable})):
        return value
    if Mapping in kinds and isinstance(value, Mapping):
        return {key: _taken(name, item, kinds[Mapping][1]) for key, item in value.items()}
    if (scalar := _scalar(value, kinds)) is not None:
        return scalar
    if _Numbers in kinds and not isinstance(value, str | Series | None):
        with contextlib.suppress(TypeError, ValueError):
            np.asarray(value, float)
            return value
    if (item_hints := kinds.get(Sequence) or kinds.get(Iterable)) and value is not None:
        is_one = isinstance(value, str | bytes | Mapping | Series) or is_toolkit_image(value) or not np.iterable(value)
        items = (_taken(name, item, item_hints[0]) for item in ([value] if is_one else value))
        return list(items) if Sequence in kinds else items
    raise wrong_type(name, value, _wanted(kinds))


def _scalar(value: Any, kinds: Mapping[Any, Any]) -> bool | float | str | None:
    """What a number of NumPy's, or of another kind that means the same, stands for."""
    if isinstance(value, np.ndarray | np.generic) and not value.ndim:
        value = value.item()
    if bool in kinds and (value is None or isinstance(value, int)):
        return bool(value)
    if not isinstance(value, numbers.Real):
        return None
    if float in kinds:
        return float(value)
    if int in kinds and float(value).is_integer():
        return int(float(value))
    is_name = str in kinds and os.PathLike not in kinds and isinstance(value, int) and not isinstance(value, bool)
    return str(value) if is_name else None


def _image(name: str, image: ToolkitImage, kinds: Mapping[Any, Any]) -> Any:
    if not kinds.keys() & {Volume, Series, Field}:
        return image
    stored = open_in_memory(image, name)
    if Field in kinds and (stored.components == 3 or not kinds.keys() & {Volume, Series}):
        return single_field(stored, name)
    series = series_in_memory(stored, name)
    return single_volume(series) if Volume in kinds and (len(series) == 1 or Series not in kinds) else series


def _with_article(noun: str) -> str:
    return f"{'an' if noun[0] in 'AEIOU' else 'a'} {noun}"


def _wanted(kinds: Mapping[Any, Any]) -> str:
    named = kinds.keys() - {types.NoneType, str if os.PathLike in kinds else None}
    *others, last = (_WORDS.get(kind) or _with_article(kind.__name__) for kind in kinds if kind in named)
    return f"{', '.join(others)} or {last}" if others else last
