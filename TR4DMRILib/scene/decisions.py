"""The calls of `TR4DMRILogic` that work on a result's folder: organs, margins, dose, and comparing results."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import slicer

from TR4DMRILib.analysis.dose.doses import AccumulatedDose
from TR4DMRILib.analysis.margins.tables import MarginTable
from TR4DMRILib.analysis.organs.organs import Organ, read_organs
from TR4DMRILib.analysis.tumour.target_names import checked_name
from TR4DMRILib.analysis.tumour.targets import read_target, target_names
from TR4DMRILib.core.child import flag, setting_flags
from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.progress import Progress
from TR4DMRILib.core.settings import make_settings
from TR4DMRILib.io.result.reader import Result
from TR4DMRILib.methods.decisions.compare import ComparedResults, read_comparison
from TR4DMRILib.methods.decisions.settings import CompareSettings, DoseSettings, MarginSettings, with_lists_as_text
from TR4DMRILib.scene.inputs.running import drawn_mask, stage_image, stage_registration
from TR4DMRILib.scene.inputs.volumes import volume_of
from TR4DMRILib.scene.job import Steps, long_work
from TR4DMRILib.scene.results.nodes import ResultNodes
from TR4DMRILib.scene.targets.calls import TargetCalls
from TR4DMRILib.scene.targets.edits import check_as_stored
from TR4DMRILib.scene.worker import Worker

AnyResult = ResultNodes | Result | str | os.PathLike[str]


class DecisionCalls(TargetCalls):
    """These store what they find in the result's folder and its report. They add no nodes to the scene."""

    @long_work
    def track_organs(
        self, nodes: AnyResult, contour: Any, organ: str | Sequence[str] = "all", *, registration: Any = None,
        progress: Progress, **flags: Any,
    ) -> Steps[list[Organ]]:  # fmt: skip
        """Track organs from a file, a segmentation or a label map, and return all that the result then has.

        ``flags`` are ``prv_mm``, ``frame``, ``drawn_on`` and ``invert_registration``, as for ``tr4dmri track``.
        """
        result, organs = _stored(nodes), [organ] if isinstance(organ, str | int) else list(organ)
        if unknown := flags.keys() - {"prv_mm", "frame", "drawn_on", "invert_registration"}:
            raise InputError(min(unknown), "organs have no such setting", "Leave it out")
        words = [flag(name, value) for name, value in flags.items() if value is not None and value is not False]
        with Worker() as worker:
            if not isinstance(contour, slicer.vtkMRMLNode):
                words += _registration(worker, registration)
                runs = [(os.path.abspath(contour), organs)]
            elif registration:
                raise InputError(
                    "registration", "a node is taken where the views show it", "Put it under the transform"
                )
            elif contour.IsA("vtkMRMLSegmentationNode"):
                masks = (
                    (name, drawn_mask(contour, result.reference.grid, name)) for name in _segments(contour, organs)
                )
                runs = [
                    (stage_image(worker, f"organ{n}", mask, progress), [f"1={name}"])
                    for n, (name, mask) in enumerate(masks)
                ]
            else:
                runs = [(stage_image(worker, "organs", volume_of(contour), progress), organs)]
            for number, (mask, names) in enumerate(runs):
                command = ["track", str(result.folder), flag("mask", mask), *(flag("organ", each) for each in names)]
                yield from worker.run([*command, *words], progress.part(number / len(runs), (number + 1) / len(runs)))
        return read_organs(result)

    @long_work
    def margins(
        self, nodes: AnyResult, *, target: str | None = None, progress: Progress, **settings: Any
    ) -> Steps[list[MarginTable]]:
        """Compare the ways to treat one target, or each, as ``tr4dmri margins`` does."""
        result, words = _stored(nodes), setting_flags(make_settings(MarginSettings, with_lists_as_text(settings)))
        names = target_names(result) if target is None else [read_target(result, target).name]
        with Worker() as worker:
            yield from worker.run(["margins", str(result.folder), *_named("target", target), *words], progress)
        return [MarginTable(result, name) for name in names]

    @long_work
    def dose(
        self, nodes: AnyResult, dose: Any, *, registration: Any = None, name: str = "dose", target: str | None = None,
        progress: Progress, **settings: Any,
    ) -> Steps[AccumulatedDose]:  # fmt: skip
        """Accumulate a planned dose as ``tr4dmri dose`` does. It is a path, or a volume node in Gy."""
        result, name = _stored(nodes), checked_name(name)
        words = [flag("name", name), *_named("target", target)]
        words += setting_flags(make_settings(DoseSettings, with_lists_as_text(settings)))
        with Worker() as worker:
            is_node = isinstance(dose, slicer.vtkMRMLNode)
            path = stage_image(worker, "dose", volume_of(dose), progress) if is_node else os.path.abspath(dose)
            words += [flag("dose", path), *_registration(worker, registration)]
            yield from worker.run(["dose", str(result.folder), *words], progress)
        return AccumulatedDose(result, name)

    @long_work
    def compare(
        self, results: Sequence[AnyResult], *, out: str | os.PathLike[str], label: Sequence[str] = (),
        overwrite: bool = False, progress: Progress, **settings: Any,
    ) -> Steps[ComparedResults | None]:  # fmt: skip
        """Compare results, which are in the scene or only on disk, as ``tr4dmri compare`` does."""
        folder, words = Path(out).absolute(), [str(_stored(each).folder) for each in results]
        words += [flag("out", folder), *(flag("label", each) for each in label), *["--overwrite"] * overwrite]
        with Worker() as worker:
            yield from worker.run(
                ["compare", *words, *setting_flags(make_settings(CompareSettings, settings))], progress
            )
        return read_comparison(folder)

    @long_work
    def set_label(self, nodes: AnyResult, label: str, *, progress: Progress) -> Steps[None]:
        """Head the result's report with a label. An empty one removes it."""
        with Worker() as worker:
            yield from worker.run(["report", str(_stored(nodes).folder), flag("label", str(label))], progress)


def _stored(nodes: AnyResult) -> Result:
    """The work is done on the folder, so a target that the scene shows otherwise is refused."""
    if not isinstance(nodes, ResultNodes):
        return nodes if isinstance(nodes, Result) else Result(nodes)
    check_as_stored(nodes, nodes.result)
    return nodes.result


def _named(name: str, value: str | None) -> list[str]:
    return [] if value is None else [flag(name, value)]


def _registration(worker: Worker, registration: Any) -> list[str]:
    return [flag("registration", stage_registration(worker, registration))] if registration else []


def _segments(node: slicer.vtkMRMLSegmentationNode, organs: Sequence[str]) -> list[str]:
    segmentation = node.GetSegmentation()
    names = [segmentation.GetNthSegment(number).GetName() for number in range(segmentation.GetNumberOfSegments())]
    return names if "all" in organs and "all" not in names else list(organs)
