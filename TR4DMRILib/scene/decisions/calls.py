"""The calls of `TR4DMRILogic` that make organs, margins, doses and comparisons."""

from __future__ import annotations

import functools
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import slicer

from TR4DMRILib.analysis.dose.doses import AccumulatedDose
from TR4DMRILib.analysis.margins.tables import MarginTable
from TR4DMRILib.analysis.organs.organs import Organ, read_organs
from TR4DMRILib.analysis.stored import stored_names
from TR4DMRILib.analysis.tumour.target_names import checked_name
from TR4DMRILib.analysis.tumour.targets import read_target, target_names
from TR4DMRILib.core.child import flag, setting_flags
from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.frame_lists import frames_in_words
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.progress import Progress
from TR4DMRILib.core.settings import make_settings
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.io.result.reader import Result
from TR4DMRILib.methods.decisions.compare import ComparedResults, read_comparison
from TR4DMRILib.methods.decisions.settings import CompareSettings, DoseSettings, MarginSettings, with_lists_as_text
from TR4DMRILib.scene.decisions import kept
from TR4DMRILib.scene.decisions.doses import prepare_dose
from TR4DMRILib.scene.decisions.fractions import add_comparison, sources_of
from TR4DMRILib.scene.decisions.margins import prepare_margins
from TR4DMRILib.scene.decisions.organs import organs_of, prepare_organs
from TR4DMRILib.scene.decisions.renewal import apply_changes, check_organs, prepare_decisions
from TR4DMRILib.scene.decisions.showing import DecisionViews
from TR4DMRILib.scene.inputs.running import drawn_mask, stage_image, stage_registration
from TR4DMRILib.scene.inputs.volumes import volume_of
from TR4DMRILib.scene.job import Steps, long_work
from TR4DMRILib.scene.results.folders import fresh_folder
from TR4DMRILib.scene.results.loading import name_result
from TR4DMRILib.scene.results.nodes import ResultNodes
from TR4DMRILib.scene.targets.edits import check_as_stored
from TR4DMRILib.scene.worker import Worker

AnyResult = ResultNodes | Result | str | os.PathLike[str]
_ORGAN_FLAGS = {"prv_mm", "frame", "drawn_on", "invert_registration", "allow_different_patients"}


class DecisionCalls(DecisionViews):
    """These store what they find in the result's folder and report, and add its nodes if the scene has the result."""

    results_folder: Any

    @long_work
    def track_organs(
        self, nodes: AnyResult, contour: Any, organ: str | Sequence[str] = "all", *, registration: Any = None,
        progress: Progress, **flags: Any,
    ) -> Steps[list[Organ]]:  # fmt: skip
        """Track organs from a file, a segmentation or a label map, and return all that the result then has.

        ``flags`` are those of ``tr4dmri track`` that bear on organs, such as ``prv_mm`` and ``drawn_on``.
        """
        result, organs = as_stored(nodes, with_organs=False), [organ] if isinstance(organ, str | int) else list(organ)
        if unknown := flags.keys() - _ORGAN_FLAGS:
            raise InputError(min(unknown), "organs have no such setting", "Leave it out")
        words = [flag(name, value) for name, value in flags.items() if value is not None and value is not False]
        if (shown := self._in_scene(nodes)) is not None and shown.left_out:
            words.append(flag("leave_out", frames_in_words(shown.left_out)))
        with Worker() as worker:
            if not isinstance(contour, slicer.vtkMRMLNode):
                words += _registration(worker, registration)
                runs = [(os.path.abspath(contour), organs)]
            elif registration:
                raise InputError(
                    "registration", "a node is taken where the views show it", "Put it under the transform"
                )
            elif contour.IsA("vtkMRMLSegmentationNode"):
                masks = _masks(shown, contour, _segments(contour, organs), result.reference.grid)
                runs = [
                    (stage_image(worker, f"organ{n}", mask, progress), [f"1={name}"])
                    for n, (name, mask) in enumerate(masks)
                ]
            else:
                runs = [(stage_image(worker, "organs", volume_of(contour), progress), organs)]
            for number, (mask, names) in enumerate(runs):
                command = ["track", str(result.folder), flag("mask", mask), *(flag("organ", each) for each in names)]
                yield from worker.run([*command, *words], progress.part(number / len(runs), (number + 1) / len(runs)))
        found = read_organs(result)
        yield from self._add(nodes, [prepare_organs(*found)])
        return found

    @long_work
    def remove_organ(self, nodes: ResultNodes, name: str, *, progress: Progress) -> Steps[None]:
        """Remove an organ from the scene, the result's folder and its report."""
        result = as_stored(nodes, with_organs=False)
        if name not in stored_names(Organ, result) or name.casefold() in map(str.casefold, target_names(result)):
            raise InputError("name", f"{name!r} is not an organ, or is a target too", "Name one of the organs")
        with Worker() as worker:
            yield from worker.run(["track", str(result.folder), flag("remove", name)], progress)
        if self._in_scene(nodes):
            yield from apply_changes(nodes, (yield from prepare_decisions(result, nodes)))

    @long_work
    def margins(
        self, nodes: AnyResult, *, target: str | None = None, progress: Progress, **settings: Any
    ) -> Steps[list[MarginTable]]:
        """Compare the ways to treat one target, or each, as ``tr4dmri margins`` does."""
        result, words = as_stored(nodes), setting_flags(make_settings(MarginSettings, with_lists_as_text(settings)))
        names = target_names(result) if target is None else [read_target(result, target).name]
        with Worker() as worker:
            yield from worker.run(["margins", str(result.folder), *_named("target", target), *words], progress)
        tables = [MarginTable(result, name) for name in names]
        yield from self._add(nodes, map(prepare_margins, tables))
        return tables

    @long_work
    def dose(
        self, nodes: AnyResult, dose: Any, *, registration: Any = None, name: str = "dose", target: str | None = None,
        progress: Progress, **settings: Any,
    ) -> Steps[AccumulatedDose]:  # fmt: skip
        """Accumulate a planned dose as ``tr4dmri dose`` does. It is a path, or a volume node in Gy."""
        result, name = as_stored(nodes), checked_name(name)
        words = [flag("name", name), *_named("target", target)]
        words += setting_flags(make_settings(DoseSettings, with_lists_as_text(settings)))
        with Worker() as worker:
            is_node = isinstance(dose, slicer.vtkMRMLNode)
            path = stage_image(worker, "dose", volume_of(dose), progress) if is_node else os.path.abspath(dose)
            words += [flag("dose", path), *_registration(worker, registration)]
            yield from worker.run(["dose", str(result.folder), *words], progress)
        accumulated = AccumulatedDose(result, name)
        yield from self._add(nodes, [prepare_dose(accumulated)])
        return accumulated

    @long_work
    def compare(
        self, results: Sequence[AnyResult], *, out: str | os.PathLike[str] | None = None, label: Sequence[str] = (),
        overwrite: bool = False, progress: Progress, **settings: Any,
    ) -> Steps[ComparedResults | None]:  # fmt: skip
        """Compare results, which are in the scene or only on disk, as ``tr4dmri compare`` does.

        The comparison's nodes hang from the first of them that is in the scene.
        """
        folder = Path(fresh_folder(self.results_folder, "comparison") if out is None else out).absolute()
        stored = [as_stored(each, with_organs=False) for each in results]
        words, sources = [str(each.folder) for each in stored], sources_of(stored, settings.get("strategy"))
        words += [flag("out", folder), *(flag("label", each) for each in label), *["--overwrite"] * overwrite]
        with Worker() as worker:
            yield from worker.run(
                ["compare", *words, *setting_flags(make_settings(CompareSettings, settings))], progress
            )
        if (first := next(filter(None, map(self._in_scene, results)), None)) is not None:
            yield from apply_changes(first, [functools.partial(add_comparison, folder, sources)])
        return read_comparison(folder)

    @long_work
    def set_label(self, nodes: AnyResult, label: str, *, progress: Progress) -> Steps[None]:
        """Head the result's report with a label. An empty one removes it. The scene calls the result so too."""
        with Worker() as worker:
            yield from worker.run(["report", str(as_stored(nodes).folder), flag("label", str(label))], progress)
        if shown := self._in_scene(nodes):
            name_result(shown, shown.result)

    def _in_scene(self, result: AnyResult) -> ResultNodes | None:
        """A result that is given by its folder may be there too."""
        if isinstance(result, ResultNodes):
            return result if result in self.results else None
        folder = (result.folder if isinstance(result, Result) else Path(result)).resolve()
        return next((each for each in self.results if each.folder.resolve() == folder and _still_holds(each)), None)

    def _add(self, result: AnyResult, preparations: Iterable[Steps[kept.Change]]) -> Steps[None]:
        """The work is stored by now, so this is not to be cancelled."""
        changes = []
        for preparation in preparations if self._in_scene(result) else ():
            changes.append((yield from preparation))
        if nodes := self._in_scene(result):
            yield from apply_changes(nodes, changes)


def _still_holds(nodes: ResultNodes) -> bool:
    try:
        return bool(nodes.result)
    except InputError:
        return False


def as_stored(nodes: AnyResult, *, with_organs: bool = True) -> Result:
    """The work is done on the folder, so a target that the scene shows otherwise is refused."""
    if not isinstance(nodes, ResultNodes):
        return nodes if isinstance(nodes, Result) else Result(nodes)
    check_as_stored(nodes, nodes.result)
    if with_organs:
        check_organs(nodes)
    return nodes.result


def _named(name: str, value: str | None) -> list[str]:
    return [] if value is None else [flag(name, value)]


def _registration(worker: Worker, registration: Any) -> list[str]:
    return [flag("registration", stage_registration(worker, registration))] if registration else []


def _masks(
    nodes: ResultNodes | None, node: slicer.vtkMRMLSegmentationNode, names: Sequence[str], grid: Grid
) -> list[tuple[str, Volume]]:
    """The result's own organs lie on the reference, whichever frame the motion shows them in."""
    organs, parent = nodes and organs_of(nodes), node.GetTransformNodeID()
    if organs and node is organs.contours:
        node.SetAndObserveTransformNodeID(None)
    try:
        return [(name, drawn_mask(node, grid, name)) for name in names]
    finally:
        node.SetAndObserveTransformNodeID(parent)


def _segments(node: slicer.vtkMRMLSegmentationNode, organs: Sequence[str]) -> list[str]:
    segmentation = node.GetSegmentation()
    names = [segmentation.GetNthSegment(number).GetName() for number in range(segmentation.GetNumberOfSegments())]
    return names if "all" in organs and "all" not in names else list(organs)
