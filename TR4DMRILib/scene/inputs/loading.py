"""Files into the scene, through the library's one reader."""

from __future__ import annotations

import math
import os
import re
import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import slicer

from TR4DMRILib.core.child import flag, setting_flags
from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.progress import Progress
from TR4DMRILib.core.settings import make_settings
from TR4DMRILib.core.volume import Series, Volume, as_series
from TR4DMRILib.io.entry import Entry
from TR4DMRILib.io.read import read_series
from TR4DMRILib.io.study import are_bins_of_one_scan
from TR4DMRILib.methods.table import Input, Method
from TR4DMRILib.phantom.settings import PhantomSettings
from TR4DMRILib.scene import tree
from TR4DMRILib.scene.images import grey_range, hold_window, set_volume
from TR4DMRILib.scene.inputs.identity import keep_origin, keep_source, share_folder
from TR4DMRILib.scene.inputs.volumes import series_of
from TR4DMRILib.scene.job import Steps
from TR4DMRILib.scene.memory import check_memory
from TR4DMRILib.scene.results.folders import without_leftovers
from TR4DMRILib.scene.sequences import add_browser, add_to_browser, build_image_sequence
from TR4DMRILib.scene.translation import _
from TR4DMRILib.scene.worker import Worker

#: A path as the command line takes it, or a series that `list_series` has found.
Loadable = str | os.PathLike[str] | Entry
#: The sample's further files, by the keys under which the user's choices of such files are kept.
SAMPLE_TREATMENT = {"plan.contours": "plan/structures.seg.nrrd", "plan.dose": "plan/dose.nrrd", "plan.cine": "fraction"}


def checked(entries: list[Entry], progress: Progress) -> Steps[list[Entry]]:
    """Check the headers of each series now, a step at a time."""
    for entry in progress.over(entries, len(entries), _("Checking the series")):
        entry.problem  # noqa: B018
        yield None
    return entries


def has_frames(path: str) -> bool:
    """Whether the file can be read, and holds a series in time."""
    try:
        return len(read_series(path)) > 1
    except (InputError, OSError):
        return False


def opened(item: Loadable | Volume | Series, progress: Progress) -> tuple[str, Series]:
    """A name for the node, and the series."""
    if isinstance(item, Volume):
        item = as_series(item)
    if isinstance(item, Series):
        series, name = item, Path(item.source.label).name
    elif isinstance(item, Entry):
        series = item.open().series
        name = f"{item.name}: {item.description}" if item.description else item.name
    else:
        series = read_series(item, progress=progress)
        name = Path(item).name
    return re.sub(r"(\.seq)?\.(nii|nrrd|nhdr|mh[ad]|hdr|img|par|rec|dcm|zip)(\.gz)?$", "", name, flags=re.I), series


def add_images(
    scene: slicer.vtkMRMLScene, images: Sequence[tuple[str, Series]], progress: Progress
) -> Steps[list[slicer.vtkMRMLNode]]:
    """A volume node for each single image and a sequence, with a browser, for each series: all of them or none."""
    sizes = [4 * len(series) * math.prod(series.grid.shape) for _name, series in images]
    check_memory(", ".join(name for name, _series in images), sum(sizes))
    built = []
    for number, (_name, series) in enumerate(images):
        part = progress.part(sum(sizes[:number]) / sum(sizes), sum(sizes[: number + 1]) / sum(sizes))
        built.append((yield from build_image_sequence(series, part)) if len(series) > 1 else series[0])
        part.update(1, _("Loading into the scene"))
        yield None
    progress.update(1, _("Loading into the scene"))
    nodes = []
    with tree.all_or_nothing(scene):
        for (name, series), node in zip(images, built, strict=True):
            if len(series) > 1:
                browser = add_browser(scene, _("{name} browser").format(name=name), series.times_s)
                tree.new_folder(name, browser)
                add_to_browser(browser, node, name)
            else:
                volume, node = node, tree.add(scene, "vtkMRMLScalarVolumeNode", name)
                set_volume(node, volume)
                hold_window(node, *grey_range(volume.array))
            keep_source(node, series.source, series.grid)
            keep_origin(node, series.source.label)
            nodes.append(node)
    return nodes


def add_inputs(
    scene: slicer.vtkMRMLScene, method: Method, given: Mapping[str, Any], progress: Progress
) -> Steps[dict[str, Any]]:
    """The node, or list of nodes, for each of a method's inputs that is given."""
    inputs = {wanted.name: wanted for wanted in method.inputs if wanted.kind != "file"}
    names, images = [], []
    for name, items in given.items():
        if name not in inputs:
            raise InputError(name, f"{method.name} takes no such image", f"Use {', '.join(inputs) or 'its run'}")
        for item in inputs[name].items(items):
            names.append(name)
            images.append(opened(item, progress.part(0, 0)))
            count = len(images[-1][1])
            if not {"volume": count == 1, "mask": count == 1, "series": count > 1}.get(inputs[name].kind, True):
                cause = f"it has {count} frame(s), which does not fit the {inputs[name].label.lower()}"
                raise InputError(images[-1][1].source.label, cause, "Give it another use")
            yield None
    nodes = yield from add_images(scene, images, progress)
    grouped = {name: [node for node, own in zip(nodes, names, strict=True) if own == name] for name in given}
    return {name: each if inputs[name].many else next(iter(each), None) for name, each in grouped.items()}


def add_sample(
    scene: slicer.vtkMRMLScene, method: Method, settings: Mapping[str, Any], kept: Path, progress: Progress
) -> Steps[dict[str, Any]]:
    """All of a method's inputs for a simulated study. Raw data, a plan and a 2D cine stay files, in ``kept``."""
    options = {**method.sample, **settings}
    acquisition = [flag("acquisition", options.pop("acquisition"))] if "acquisition" in options else []
    flags = [*acquisition, *setting_flags(make_settings(PhantomSettings, options))]
    with Worker() as worker:
        folder = kept if method.is_raw else worker.folder / "sample"
        with without_leftovers(folder):
            yield from worker.run(["phantom", flag("out", folder), *flags], progress.part(0, 0.9))
        files = {name: [folder / each for each in names] for name, names in method.sample_files.items()}
        if method.is_raw:
            found = {name: str(path) for name, (path,) in files.items()}
        else:
            if options.get("treatment"):
                for name in ("plan", "fraction"):
                    shutil.copytree(folder / name, kept / name)
            found = yield from add_inputs(scene, method, files, progress.part(0.9, 1))
    return {wanted.name: found.get(wanted.name) for wanted in method.inputs}


def suggested_inputs(method: Method, entries: Sequence[Entry]) -> Mapping[Entry, str]:
    """The input that each series is likely to be. Where several could be the same single input, none is suggested."""
    suggested: dict[Entry, str] = {}
    for wanted in method.inputs:
        fitting = [entry for entry in entries if wanted.role is not None and entry.role == wanted.role]
        if len(fitting) == 1 or (wanted.many and (wanted.kind != "volumes" or are_bins_of_one_scan(fitting))):
            suggested |= dict.fromkeys(fitting, wanted.name)
    return suggested


def belongs_with(node: slicer.vtkMRMLNode, wanted: Input, chosen: Mapping[str, Any]) -> bool:
    """Whether a new image may join a method's chosen inputs unasked.

    It must not be of another DICOM study. To join others in the same input it must be of their study or, where
    nothing names one, from their folder; and bins must share their grid.
    """
    new = series_of(node)
    study = new.source.dicom.get("StudyInstanceUID")
    for name, items in chosen.items():
        for other in items if isinstance(items, list) else [items]:
            if not isinstance(other, slicer.vtkMRMLNode) or other.IsA("vtkMRMLSegmentationNode"):
                continue
            try:
                earlier = series_of(other)
            except InputError:
                return False
            its_study = earlier.source.dicom.get("StudyInstanceUID")
            if name != wanted.name:
                fits = not (study and its_study) or study == its_study
            else:
                fits = wanted.many and study == its_study and bool(study or share_folder(node, other))
                fits = fits and (wanted.kind != "volumes" or new.grid.matches(earlier.grid, 0.5))
            if not fits:
                return False
    return True
