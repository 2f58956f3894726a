"""Splits a scan into the parts that a user chooses between: orientations, echoes, image types."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence

import numpy as np

from TR4DMRILib.io.scanner import dixon
from TR4DMRILib.io.scanner.slices import Slice, clusters

Part = tuple[tuple[str, ...], list[Slice]]  # the words that name it, and its slices

_SAME_DIRECTION = 1e-3
_SAME_ECHO_MS = 0.05


def split(slices: Sequence[Slice]) -> list[Part]:
    """The magnitude slices, each once, in parts that can each be a series of volumes."""
    once = {
        (one.uid, one.position, one.plane, one.contrast, one.counters, _known(one)): one
        for one in slices
        if one.contrast.magnitude
    }
    parts: list[Part] = [((), list(once.values()))] if once else []
    for name_each in (_orientations, _image_types, _echoes, _b_values):
        parts = [finer for part in parts for finer in _split_by(part, name_each)]
    return parts


def plane_name(orientation: Sequence[float]) -> str:
    normal = np.cross(orientation[:3], orientation[3:])
    return ("sagittal", "coronal", "axial")[int(np.abs(normal).argmax())]


def _known(one: Slice) -> tuple[float, ...]:
    """A slice's times and numbers, less the NaNs, which equal nothing."""
    return tuple([value for value in (*one.clocks, one.acquisition_number, one.instance_number) if value == value])


def _split_by(part: Part, name_each: Callable[[list[Slice]], list[str] | None]) -> list[Part]:
    words, slices = part
    names = name_each(slices)
    if names is None or len(set(names)) == 1:
        return [part]
    groups = defaultdict(list)
    for name, one in zip(names, slices, strict=True):
        groups[name].append(one)
    # An echo time or type that merely changes from slice to slice does not make another image.
    places = {(name, one.position) for name, one in zip(names, slices, strict=True)}
    if name_each is not _orientations and len(places) == len({position for _, position in places}):
        return [part]
    return [((*words, name), groups[name]) for name in sorted(groups, key=lambda name: (len(name), name))]


def _orientations(slices: list[Slice]) -> list[str] | None:
    distinct = sorted({one.plane.orientation for one in slices})
    if len(distinct) == 1:
        return None
    keys = list(zip(*(clusters(column, _SAME_DIRECTION).tolist() for column in np.array(distinct).T), strict=True))
    planes = {key: plane_name(orientation) for key, orientation in zip(keys, distinct, strict=True)}
    totals, seen, names = Counter(planes.values()), Counter[str](), {}
    for key, plane in planes.items():
        seen[plane] += 1
        names[key] = plane if totals[plane] == 1 else f"{plane}{seen[plane]}"
    by_orientation = {orientation: names[key] for key, orientation in zip(keys, distinct, strict=True)}
    return [by_orientation[one.plane.orientation] for one in slices]


def _image_types(slices: list[Slice]) -> list[str] | None:
    distinct = {one.contrast.image_type for one in slices}
    if len(distinct) == 1:
        return None
    common = set.intersection(*map(set, distinct))
    own = {words: [word for word in words if word not in common] for words in distinct}
    names = {words: dixon.of_image_type(own[words]) for words in distinct}
    typed = [name for name in names.values() if name]
    for words in distinct:  # beside a Dixon scan's images may lie the echoes that they were made from
        if not names[words] or len(set(typed)) < len(typed):
            names[words] = "_".join("_".join(own[words]).lower().replace(":", " ").split()) or "plain"
    return [names[one.contrast.image_type] for one in slices]


def _echoes(slices: list[Slice]) -> list[str] | None:
    contrasts = list({one.contrast for one in slices})
    if len(contrasts) == 1:
        return None
    ranks = clusters(np.array([contrast.echo_time_ms for contrast in contrasts]), _SAME_ECHO_MS) + 1
    numbers = [contrast.echo_number for contrast in contrasts]
    names = dict(zip(contrasts, numbers if len(set(numbers)) > 1 else ranks.tolist(), strict=True))
    return [f"echo{names[one.contrast]:.0f}" for one in slices]


def _b_values(slices: list[Slice]) -> list[str] | None:
    if len({one.contrast.b_value for one in slices}) == 1:
        return None
    return [f"b{one.contrast.b_value:.0f}" for one in slices]
