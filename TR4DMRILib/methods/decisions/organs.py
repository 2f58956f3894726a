"""Organs at risk: take them from a structure set or a label map, carry them through the frames, and store them."""

from __future__ import annotations

import colorsys
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from TR4DMRILib.analysis.metrics import volume_ml
from TR4DMRILib.analysis.motion.time_shares import time_shares
from TR4DMRILib.analysis.organs.distances import Gaps
from TR4DMRILib.analysis.organs.organs import ORGAN_COLUMNS, Distances, Organ, drawn_points, organ_rows, read_organs
from TR4DMRILib.analysis.organs.shapes import OrganShape, boxed, filled
from TR4DMRILib.analysis.point_cloud import PointCloud
from TR4DMRILib.analysis.stored import (
    fingerprints,
    remove_stored,
    stored_names,
    storing,
    structure_files,
    unclaimed_name,
)
from TR4DMRILib.analysis.tumour.placement import Image, image_referred_to, space_of
from TR4DMRILib.analysis.tumour.ptv import with_margin
from TR4DMRILib.analysis.tumour.target_masks import MaskFile, default_name, does_not_overlap
from TR4DMRILib.analysis.tumour.target_names import checked_name
from TR4DMRILib.analysis.tumour.targets import Target, as_result, read_targets, target_names
from TR4DMRILib.core.errors import InputError, Setting
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.parallel import ordered_map, single_threaded_blas
from TR4DMRILib.core.progress import SILENT, Progress
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.masks import moved
from TR4DMRILib.imaging.regions import Region
from TR4DMRILib.imaging.sliding import SlidingField
from TR4DMRILib.io.dicom.structures import DamagedStructure
from TR4DMRILib.io.planning.registration import UndefinedRegistration
from TR4DMRILib.io.result.reader import Result, sliding_motion
from TR4DMRILib.io.tables.writing import write_table
from TR4DMRILib.io.write import write_volume
from TR4DMRILib.methods.track_outline import motion_of

ALL = "all"
_OTHER_KINDS = ("EXTERNAL", "GTV", "CTV", "ITV", "PTV", "SUPPORT", "FIXATION", "BOLUS")


@dataclass
class _Followed:
    """One organ on its way through the frames."""

    name: str
    kind: str
    mask: Volume
    cloud: PointCloud | None
    warnings: list[str]
    envelope: np.ndarray
    used: np.ndarray
    prv_mm: float
    colour: Sequence[float] | None = None
    path_mm: list[list[float]] = field(default_factory=list)
    volumes_ml: list[float] = field(default_factory=list)


def track_organs(
    result: Result, file: MaskFile, wanted: Mapping[str, tuple[str, bool]], *,
    registration: str | os.PathLike[str] | None, invert_registration: bool, place: Image | None, prv_mm: float,
    left_out: Sequence[int] = (), progress: Progress = SILENT,
) -> tuple[list[Organ], list[str]]:  # fmt: skip
    """Store the structures of `wanted_organs`, and give them with notes on any that were passed over.

    ``place`` is the image that they were drawn on. The report is left as it is.
    """
    grid, followed, notes, used = result.reference.grid, [], [], time_shares(result, left_out) > 0
    motions: dict[Image | None, SlidingField] = {}
    refusal = does_not_overlap(file.subject)
    for structure, (name, is_named) in progress.part(0, 0.2).over(wanted.items(), len(wanted), "Reading the organs"):
        where = image_referred_to(result, file.images(structure), place, file.subject)
        if where not in motions and where not in (None, "reference"):
            motions[where] = motion_of(result, where)
        try:
            region = file.region(structure, grid, space_of(result, where), registration, invert_registration)
        except (DamagedStructure, UndefinedRegistration) as error:
            refusal = InputError(f"{error.subject} ({structure})", error.cause, *error.advice)
            if is_named:
                raise refusal from None
            notes.append(f"{name} was left out: {error.cause}.")
            continue
        drawn = _on_reference(result, file, structure, region, motions.get(where), registration is not None)
        if drawn[0].array.any():
            kind = file.kind(structure)
            kind = kind if kind in (_OTHER_KINDS[:1] if is_named else _OTHER_KINDS) else "ORGAN"
            envelope = np.zeros(drawn[0].grid.shape, bool)
            said = [*file.notes, *drawn[0].source.notes]
            followed.append(_Followed(name, kind, *drawn, said, envelope, used, prv_mm))
        elif is_named:
            raise does_not_overlap(f"{file.subject} ({structure})")
        else:
            notes.append(f"{name} lies outside the image, and was left out.")
    if not followed:
        raise refusal
    return _carried(result, followed, left_out, progress.part(0.2, 1)), notes


def bring_organs(source: Result, result: Result, progress: Progress = SILENT) -> None:
    """Track the organs of another result that has the same reference. The report is left as it is."""
    used, followed = time_shares(result) > 0, []
    for organ in read_organs(source):
        mask, notes = organ.mask, list(organ.record.get("drawing_notes", ()))
        drawn = (organ.name, organ.kind, mask, drawn_points(organ), notes, np.zeros(mask.grid.shape, bool))
        followed.append(_Followed(*drawn, used, organ.record["prv_mm"], organ.colour))
    if followed:
        _carried(result, followed, (), progress)


def _carried(result: Result, followed: Sequence[_Followed], left_out: Sequence[int], progress: Progress) -> list[Organ]:
    """Follow and store them, and measure all organs' distances anew."""
    still = sliding_motion(result, "reference")
    kept = [organ for organ in read_organs(result) if organ.name not in {each.name for each in followed}]
    shapes = [OrganShape(each.mask, still) for each in followed] + [OrganShape(each.mask, still) for each in kept]
    targets = read_targets(result)
    gaps = _follow(result, followed, shapes, targets, progress.part(0, 0.75))
    grown = ordered_map(_volumes, followed)
    volumes = list(progress.part(0.75, 0.95).over(grown, len(followed), "Growing the planning volumes"))
    taken = [organ.colour for organ in kept]
    for each, own, colour in zip(followed, volumes, (one for one in _colours() if one not in taken), strict=False):
        _store(result, each, own, each.colour or colour, left_out)
    _store_distances(result, targets, [each.name for each in followed] + [each.name for each in kept], gaps)
    return [Organ(result, each.name) for each in followed]


def remove_organ(result: Result | str | os.PathLike[str], name: str) -> None:
    """Delete an organ's files. The report is left as it is."""
    result = as_result(result)
    names = {stored.casefold(): stored for stored in stored_names(Organ, result)}
    if (stored := names.get(checked_name(name).casefold())) is None:
        remedy = f"Use one of {', '.join(names.values())}" if names else "Track one first"
        raise InputError(result.folder, f"it has no organ named {name!r}", remedy)
    remove_stored(Organ, result, stored)
    update_distances(result)


def update_distances(result: Result, targets: Sequence[Target] = (), progress: Progress = SILENT) -> None:
    """Measure the organs' distances from these targets anew, and drop those from targets that are gone."""
    organs = read_organs(result) if targets else []
    for name in stored_names(Distances, result):
        if not stored_names(Organ, result) or name not in target_names(result):
            remove_stored(Distances, result, name)
    if organs and targets:
        still = sliding_motion(result, "reference")
        gaps = _follow(result, [], [OrganShape(organ.mask, still) for organ in organs], targets, progress)
        _store_distances(result, targets, [organ.name for organ in organs], gaps)


def wanted_organs(
    result: Result, file: MaskFile, organs: Sequence[str], besides: Sequence[str]
) -> dict[str, tuple[str, bool]]:
    """By structure, the organ's name and whether it was asked for by name.

    Each of ``organs`` is a structure, ``STRUCTURE=NAME``, or `ALL` for all but the targets and those ``besides``.
    """
    wanted: dict[str, tuple[str, bool]] = {}
    known = {name.casefold() for name in file.names}
    for text in organs:
        structure, name = str(text).strip(), None
        if structure.casefold() not in known and "=" in structure:
            structure, _, name = structure.partition("=")
        if structure.casefold() == ALL and ALL not in known:
            taken = {file.chosen(each) for each in besides}
            targets = {each.casefold() for each in target_names(result)}
            others = (each for each in file.names if each not in taken and default_name(each).casefold() not in targets)
            wanted = {each: (default_name(each), False) for each in others} | wanted
        elif len(file.names) == 1 and structure.casefold() not in known and file.is_plain and not structure.isdigit():
            wanted[file.names[0]] = (name or structure, True)  # a mask of one structure takes the name that it is given
        else:
            wanted[file.chosen(structure)] = (name or default_name(file.chosen(structure)), True)
    wanted = {key: (unclaimed_name(Organ, result, name), is_named) for key, (name, is_named) in wanted.items()}
    if not wanted:
        raise InputError(file.subject, "it holds nothing but the targets", "Leave out ", Setting("organ"))
    names = [name.casefold() for name, _ in wanted.values()]
    if twice := next((name for name in names if names.count(name) > 1), None):
        raise InputError(file.subject, f"two organs would be called {twice!r}", "Rename one, as in STRUCTURE=NAME")
    return wanted


def _on_reference(
    result: Result, file: MaskFile, structure: str, region: Region, motion: SlidingField | None, is_registered: bool
) -> tuple[Volume, PointCloud | None]:
    """The mask on the reference's grid, and any finer points."""
    grid, image = result.reference.grid, file.image(structure)
    if motion is not None and len(region.solid()):
        inside = motion.holds(region.solid()).mean()
        side = None if 0.25 < inside < 0.75 else bool(inside > 0.5)
        region = region.carried(lambda x: motion.to_reference(x, side), lambda x: motion.to_frame(x, side))
    elif image is not None and image.grid.matches(grid) and not is_registered:
        return image, None
    return region.on(grid), PointCloud.of_contours(region, grid)


def _follow(
    result: Result, followed: Sequence[_Followed], shapes: Sequence[OrganShape], targets: Sequence[Target],
    progress: Progress,
) -> np.ndarray:  # fmt: skip
    """One pass fills in ``followed``, whose shapes come first, and gives the (targets, frames, shapes) gaps."""
    grid, count = result.reference.grid, len(result.frames)
    measures = [Gaps(target, shapes) for target in targets]

    def in_frame(frame: int) -> tuple[list[tuple[Volume, list[float], float]], list[list[float]]]:
        motion = sliding_motion(result, frame)
        placed = [_measured(shape.in_frame(motion)) for shape in shapes[: len(followed)]]
        return placed, [measure.in_frame(frame, motion) for measure in measures]

    gaps = np.zeros((len(targets), count, len(shapes)))
    with single_threaded_blas():
        steps = progress.over(ordered_map(in_frame, range(count)), count, "Propagating the organs through the frames")
        for frame, (placed, found) in enumerate(steps):
            gaps[:, frame] = np.reshape(found, (len(targets), len(shapes)))
            for each, (mask, centre, size) in zip(followed, placed, strict=True):
                each.path_mm.append(centre)
                each.volumes_ml.append(size)
                if each.used[frame]:
                    _add(each.envelope, mask, grid)
    return gaps


def _add(union: np.ndarray, part: Volume, grid: Grid) -> None:
    start = np.rint(grid.to_index(part.grid.origin)).astype(int)
    low, high = (np.clip(end, 0, grid.shape) for end in (start, start + part.grid.shape))
    union[tuple(map(slice, low, high))] |= moved(part.array, start - low, high - low)


def _measured(shares: Volume) -> tuple[Volume, list[float], float]:
    """The mask, its centre and its volume."""
    planes, columns = shares.array.sum(axis=2, dtype=np.float32), shares.array.sum(axis=0).sum(axis=0, dtype=float)
    profiles, total = (planes.sum(axis=1, dtype=float), planes.sum(axis=0, dtype=float), columns), float(columns.sum())
    index = [each @ np.arange(len(each)) / total if total else (len(each) - 1) / 2 for each in profiles]
    mask = filled(shares.array, total)
    return shares.with_array(mask), shares.grid.to_world(index).round(3).tolist(), total * shares.grid.voxel_ml


def _volumes(each: _Followed) -> dict[str, Volume]:
    envelope = Volume(each.envelope if each.envelope.any() else each.mask.array, each.mask.grid)
    prv = with_margin(envelope, each.prv_mm, each.prv_mm) if each.kind == "ORGAN" else envelope
    return {"mask": boxed(each.mask), "envelope": boxed(envelope), "prv": boxed(prv)}


def _colours() -> Iterator[tuple[float, ...]]:
    """Quieter than the targets', and far apart."""
    for number in range(10**6):
        hue, strength = (0.36 + 0.618 * number) % 1, (0.75, 0.45, 0.9)[number % 3]
        yield tuple(round(part, 3) for part in colorsys.hsv_to_rgb(hue, strength, 0.9))


def _store(
    result: Result, each: _Followed, volumes: dict[str, Volume], colour: Iterable[float], left_out: Sequence[int]
) -> None:
    mask, used, drawing_notes = each.mask.array, each.used, list(each.warnings)
    if any(size > 1 and np.take(mask, (0, -1), axis).any() for axis, size in enumerate(mask.shape)):
        each.warnings.append("It reaches the edge of the image, so its figures are those of the part that was imaged.")
    if doubted := int(used @ [int(frame.verdict != "pass") for frame in result.frames]):
        each.warnings.append(f"{doubted} of {len(used)} frames did not pass the quality checks, and are included.")
    record: dict[str, Any] = {
        "kind": each.kind,
        "colour": list(colour),
        "prv_mm": each.prv_mm if each.kind == "ORGAN" else 0.0,
        "left_out": sorted(map(int, left_out)),
        "drawing_notes": drawing_notes,
        "sizes_ml": {kind: volume_ml(volume) for kind, volume in volumes.items()},
        "range_mm": np.ptp(np.array(each.path_mm)[used], axis=0).tolist(),
        "path_mm": each.path_mm,
        "volumes_ml": np.round(each.volumes_ml, 3).tolist(),
        "warnings": each.warnings,
    }
    with storing(Organ, result, each.name, record) as paths:
        for kind, volume in volumes.items():
            write_volume(paths[kind], volume)
        write_table(paths["table"], (dict(zip(ORGAN_COLUMNS, row, strict=True)) for row in organ_rows(result, record)))
        if each.cloud is not None:
            each.cloud.save(paths["points"])


def _store_distances(result: Result, targets: Sequence[Target], names: Sequence[str], gaps: np.ndarray) -> None:
    for target, own in zip(targets, gaps, strict=True):
        files = structure_files(result, target.name)
        record = {"gaps_mm": dict(zip(names, own.T.round(2).tolist(), strict=True)), "warnings": []}
        record |= {"target_file": files[0], "made_from": fingerprints(result, files)}
        rows = (
            {"frame": frame, "time_s": time} | {f"distance_mm {name}": mm for name, mm in zip(names, row, strict=True)}
            for frame, (time, row) in enumerate(zip(result.times_s, own.tolist(), strict=True))
        )
        with storing(Distances, result, target.name, record) as paths:
            write_table(paths["table"], rows)
