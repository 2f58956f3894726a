"""Slicer's segmentation files (``.seg.nrrd``): named segments, in as many layers as their overlaps need."""

from __future__ import annotations

import functools
import re
from collections.abc import Callable, Mapping
from pathlib import Path

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.volume import Source, Volume
from TR4DMRILib.io.dicom.structures import named_apart
from TR4DMRILib.io.images.image_file import format_of, open_image_file


def read_segments(path: Path) -> tuple[Mapping[str, Callable[[], Volume]], dict[str, str]]:
    """Each segment's mask by name, and the names by label value where that is unique. Empty for any other file."""
    if format_of(path) != "NRRD" or not path.is_file():
        return {}, {}
    image = open_image_file(path)
    numbers = sorted({int(found[1]) for key in image.keys if (found := re.fullmatch(r"Segment(\d+)_(Name|ID)", key))})

    def mask(layer: int, label: int | None) -> Volume:
        values = image.load(0)[..., layer] if image.components > 1 else image.load(layer)
        return Volume(values == label if label else values != 0, image.grid, Source(str(path), notes=image.notes))

    names, places = [], []
    for number in numbers:
        name, identifier, layer, label = (
            image.keys.get(f"Segment{number}_{key}", "") for key in ("Name", "ID", "Layer", "LabelValue")
        )
        layer = layer or ("0" if label and image.count * image.components == 1 else str(number))  # before Slicer 4.11
        if not (layer.isdecimal() and (label or "1").isdecimal() and int(layer) < image.count * image.components):
            raise InputError(path, f"segment {number + 1} lies in no layer of the file", "Save the segmentation again")
        names.append((name or identifier).encode("utf-8", "surrogateescape").decode("utf-8", "replace"))
        places.append((int(layer), int(label) if label else None))
    masks = named_apart((name, functools.partial(mask, *place)) for name, place in zip(names, places, strict=True))
    labels = [label for _, label in places]
    return masks, {str(label): name for name, label in zip(masks, labels, strict=True) if labels.count(label) == 1}
