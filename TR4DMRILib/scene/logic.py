"""Everything that the panel does, as calls for the Python console. docs/slicer.md lists them."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import slicer

from TR4DMRILib.core.child import flag, setting_flags
from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.frame_lists import frames_in_words
from TR4DMRILib.core.progress import Progress
from TR4DMRILib.core.settings import make_settings
from TR4DMRILib.export.settings import ExportSettings
from TR4DMRILib.io.catalogue import list_dicom_files, list_series
from TR4DMRILib.io.destination import check_destination
from TR4DMRILib.io.disk import plain_path
from TR4DMRILib.io.entry import Entry
from TR4DMRILib.io.result.reader import Result
from TR4DMRILib.io.study import choose_inputs
from TR4DMRILib.methods.table import method_named
from TR4DMRILib.scene import case, database
from TR4DMRILib.scene.decisions.calls import DecisionCalls, as_stored
from TR4DMRILib.scene.decisions.renewal import check_unedited
from TR4DMRILib.scene.inputs import loading, running
from TR4DMRILib.scene.job import Steps, long_work
from TR4DMRILib.scene.memory import check_memory
from TR4DMRILib.scene.parameters import CARRIED, LIES_ON, Parameters
from TR4DMRILib.scene.results.folders import copy_result, default_results_folder, fresh_folder, without_leftovers
from TR4DMRILib.scene.results.loading import open_in_scene
from TR4DMRILib.scene.results.nodes import ResultNodes
from TR4DMRILib.scene.results.ranges import SequenceNodes, add_range, frame_range
from TR4DMRILib.scene.review import display as review
from TR4DMRILib.scene.standalone import equip, keep_tree_tidy
from TR4DMRILib.scene.targets.edits import check_as_stored
from TR4DMRILib.scene.worker import Worker

AnyPath = str | os.PathLike[str]


class TR4DMRILogic(DecisionCalls):
    """TR4DMRI on a scene; the default is ``slicer.mrmlScene``. Points are RAS millimetres, and frames count from 0.

    Methods with a ``progress`` argument, which is optional, wait until they are done. Their ``.start(...)`` returns
    a `Job` instead. If one fails or is cancelled, the scene is as it was.
    """

    def __init__(self, scene: slicer.vtkMRMLScene | None = None) -> None:
        if scene is None and not hasattr(slicer, "mrmlScene"):
            raise InputError("scene", "there is no slicer.mrmlScene here", "Pass one, such as slicer.vtkMRMLScene()")
        self.scene = slicer.mrmlScene if scene is None else scene
        equip(self.scene)
        keep_tree_tidy(self.scene)
        self.parameters = Parameters(self.scene)

    # Inputs

    @long_work
    def inspect(self, path: AnyPath, *, progress: Progress) -> Steps[list[Entry]]:
        """The series in a file, folder or archive, each with its ``summary`` and likely ``role``."""
        return (yield from loading.checked(list_series(path, progress=progress.part(0, 0.8)), progress.part(0.8, 1)))

    def database_studies(self) -> dict[str, str]:
        """The MR studies in Slicer's DICOM database: a line about each, by its UID."""
        return database.studies()

    @long_work
    def inspect_database(self, study: str, *, progress: Progress) -> Steps[list[Entry]]:
        """As `inspect`, for a study in Slicer's DICOM database."""
        entries = list_dicom_files("DICOM database", database.files_of(study), progress=progress.part(0, 0.8))
        return (yield from loading.checked(entries, progress.part(0.8, 1)))

    @long_work
    def load(self, path: loading.Loadable, *, name: str | None = None, progress: Progress) -> Steps[Any]:
        """Load one image as a volume node, or one series of them as a sequence node."""
        own_name, series = loading.opened(path, progress.part(0, 0.3))
        return (yield from loading.add_images(self.scene, [(name or own_name, series)], progress.part(0.3, 1)))[0]

    @long_work
    def load_inputs(self, method: str = "reconstruct", /, *, progress: Progress, **paths: Any) -> Steps[dict[str, Any]]:
        """Load paths, or series from `inspect`, and choose them as a method's inputs. Returns the nodes by input."""
        nodes = yield from loading.add_inputs(self.scene, method_named(method), paths, progress)
        return self._choose(method, nodes)

    @long_work
    def load_study(self, folder: AnyPath, *, progress: Progress, **chosen: Any) -> Steps[dict[str, Any]]:
        """Load `reconstruct`'s inputs from a study. ``bh``, ``fb``, ``t2``, ``bh2`` and ``echo`` name series."""
        study = choose_inputs(folder, progress=progress.part(0, 0.3), **chosen)
        images = {"bh": study.bh, "fb": study.fb, "t2": study.t2, "bh2": study.bh2, "cavity": None}
        return (yield from self.load_inputs.steps(progress=progress.part(0.3, 1), **images))

    @long_work
    def load_sample(
        self, method: str = "reconstruct", /, *, progress: Progress, **settings: Any
    ) -> Steps[dict[str, Any]]:
        """Simulate a method's inputs, and choose them. ``settings`` are those of ``tr4dmri phantom``."""
        kept = fresh_folder(self.results_folder, "sample").absolute()
        inputs = yield from loading.add_sample(self.scene, method_named(method), settings, kept, progress)
        self._choose(method, inputs)
        if (kept / "plan").is_dir():
            self.parameters.set(LIES_ON, "mr")
            for key, name in loading.SAMPLE_TREATMENT.items():
                self.parameters.set(key, str(kept / name))
        return inputs

    def _choose(self, method: str, inputs: dict[str, Any]) -> dict[str, Any]:
        self.parameters.set("method", method)
        case.choose_inputs(self.parameters, method, inputs)
        return inputs

    def show_inputs(self) -> None:
        """Show the first of the chosen inputs in the slice views, in place of any result."""
        self.show_image(*self.parameters.inputs(self.parameters.method).values())

    def show_image(self, *images: Any) -> None:
        """The same for a volume or a sequence; of several, the first."""
        if (image := review.show_inputs(self.scene, images)) is not None:
            self.parameters.set_node("result", None)
            case.enter_case(self.parameters, case.case_of(image))

    # Reconstruction

    @property
    def results_folder(self) -> Path:
        """Where a run without ``out`` makes its folder."""
        return Path(self.parameters.get("results_folder") or default_results_folder())

    def memory_needed(self, method: str = "reconstruct", /, **arguments: Any) -> int:
        """The bytes of memory that `run` would take with these arguments."""
        chosen = method_named(method)
        return running.memory_needed(chosen, *running.split(chosen, arguments))

    @long_work
    def run(
        self,
        method: str,
        /,
        *,
        out: AnyPath | None = None,
        overwrite: bool = False,
        progress: Progress,
        **arguments: Any,
    ) -> Steps[ResultNodes]:
        """Run a method in a worker process and add its result. ``arguments`` are its inputs and its settings."""
        chosen = method_named(method)
        inputs, settings, carried = running.split(chosen, arguments)
        folder = Path(fresh_folder(self.results_folder, method) if out is None else out).absolute()
        check_destination(folder, overwrite)
        check_memory(chosen.label, running.memory_needed(chosen, inputs, settings, carried))
        with without_leftovers(folder), Worker() as worker:
            words = yield from running.stage_inputs(worker, chosen, inputs, settings, progress.part(0, 0.01))
            words += yield from running.stage_carried(worker, carried, progress.part(0.01, 0.02))
            words += [flag("out", folder), *setting_flags(settings), *["--overwrite"] * overwrite]
            yield from worker.run([method, *words], progress.part(0.02, 0.93))
        is_compact = getattr(settings, "compact", False)
        nodes = yield from open_in_scene(self.scene, Result(folder), is_compact, progress.part(0.93, 1))
        case.keep_case(nodes, nodes.result, self._case_of(inputs[chosen.inputs[0].name][0]))
        if not chosen.drives:
            self._choose(method, {name: arguments.get(name) for name in inputs})
            self.parameters.set_nodes(f"{method}.{CARRIED}", [each.image for each in carried])
            self.parameters.set_settings(method, settings)
        self.show(nodes)
        return nodes

    def _case_of(self, first_input: Any) -> case.PatientCase:
        """That may be the folder of a result in the scene."""
        sources = (each for each in self.results if str(each.folder) == str(first_input))
        return next(map(case.case_of_result, sources), None) or case.case_of(first_input)

    @long_work
    def reconstruct(self, bh: Any, fb: Any, t2: Any = (), *, progress: Progress, **more: Any) -> Steps[ResultNodes]:
        """`run` on nodes or paths. ``more`` is ``bh2``, ``cavity``, ``carry`` and its kin, ``out`` or settings."""
        return self.run.steps("reconstruct", bh=bh, fb=fb, t2=t2, progress=progress, **more)

    @long_work
    def slices(self, stacks: Any, *, progress: Progress, **more: Any) -> Steps[ResultNodes]:
        """`run` the method for repeated 2D stacks. ``more`` is ``gradient_file``, ``out`` or settings."""
        return self.run.steps("slices", stacks=stacks, progress=progress, **more)

    @long_work
    def radial(self, raw: AnyPath, *, progress: Progress, **more: Any) -> Steps[ResultNodes]:
        """`run` the method for radial k-space. ``more`` is ``trace``, ``out`` or settings."""
        return self.run.steps("radial", raw=raw, progress=progress, **more)

    @long_work
    def rcaspr(self, raw: AnyPath, *, progress: Progress, **more: Any) -> Steps[ResultNodes]:
        """`run` the method for spiral-ordered Cartesian k-space. ``more`` is ``coil_maps``, ``out`` or settings."""
        return self.run.steps("rcaspr", raw=raw, progress=progress, **more)

    @long_work
    def phases(self, path: Any, *, progress: Progress, **more: Any) -> Steps[ResultNodes]:
        """`run` on a sorted 4D MRI or 4D CT: a path or a sequence. ``more`` is ``carry``, ``out`` or settings."""
        return self.run.steps("phases", path=path, progress=progress, **more)

    @long_work
    def guide(self, result: Any, cine: Any = None, *, progress: Progress, **more: Any) -> Steps[ResultNodes]:
        """`run` a result's model by a 2D cine: paths or sequences. ``more`` is ``trace``, ``out`` or settings."""
        source = as_stored(result) if isinstance(result, ResultNodes) else result
        folder = source.folder if isinstance(source, Result) else source
        nodes = yield from self.run.steps("guide", result=folder, cine=cine, progress=progress, **more)
        if (model := self._in_scene(result)) is not None:
            nodes.keep("model", model.browser)
        return nodes

    @long_work
    def open_result(self, folder: AnyPath, *, on_demand: bool = False, progress: Progress) -> Steps[ResultNodes]:
        """Add a result folder to the scene and show it. A result that is there already only learns where it now is.

        With ``on_demand`` the scene gets no sequences, and each frame is drawn from the folder when it is shown.
        """
        nodes = yield from open_in_scene(self.scene, Result(folder), on_demand, progress)
        self.show(nodes)
        return nodes

    @long_work
    def make_sequences(
        self, nodes: ResultNodes, first: int = 0, last: int | None = None, *, progress: Progress
    ) -> Steps[SequenceNodes]:
        """Add the frames from ``first`` to ``last`` as ordinary sequences, for other modules and saved scenes."""
        return add_range(nodes, frame_range(nodes, first, last), progress)

    # Export

    @long_work
    def export(
        self,
        nodes: ResultNodes,
        *,
        format: str,
        out: AnyPath,
        overwrite: bool = False,
        progress: Progress,
        **settings: Any,
    ) -> Steps[Path]:
        """Write ``dicom`` or ``nifti`` as ``tr4dmri export`` does, or ``result``: sequences, report and targets."""
        if format not in ("dicom", "nifti", "result"):
            raise InputError("format", f"{format!r} is not offered", "Use dicom, nifti or result")
        result, folder = nodes.result, Path(out).absolute()
        check_as_stored(nodes, result)
        check_unedited(nodes)
        if format == "result":
            if setting_flags(make_settings(ExportSettings, settings)):
                raise InputError("format", "a result is copied whole", "Leave the settings out, or use dicom or nifti")
            yield from copy_result(result.folder, folder, overwrite, progress)
            return folder
        if not {"ptv_mm", "ptv_head_foot_mm"} & settings.keys() and any(nodes.margin):
            settings["ptv_mm"], settings["ptv_head_foot_mm"] = nodes.margin
            settings.setdefault("ptv_from", nodes.ptv_from)
        if settings.get("planning") and settings.get("frames", "all") == "all" and not self.targets(nodes):
            settings["frames"] = frames_in_words(n for n in range(len(nodes.frames)) if n not in nodes.left_out)
        if nodes.includes_uncertainty:
            settings.setdefault("itv_uncertainty", True)
        with without_leftovers(folder), Worker() as worker:
            if settings.get("registration"):
                settings["registration"] = running.stage_registration(worker, settings["registration"])
            if settings.get("ct"):
                settings["ct"] = os.path.abspath(settings["ct"])  # the worker has another working folder
            words = [str(result.folder), flag("format", format), flag("out", folder), *["--overwrite"] * overwrite]
            yield from worker.run(["export", *words, *setting_flags(make_settings(ExportSettings, settings))], progress)
        return folder

    @long_work
    def add_to_database(self, folder: AnyPath, *, progress: Progress) -> Steps[int]:
        """List a DICOM export in Slicer's database, which does not copy it. Returns the number of files."""
        return database.add_folder(Path(folder).absolute(), progress)

    def report(self, nodes: ResultNodes) -> Path:
        """The result's HTML report."""
        path = nodes.result.folder / "report.html"
        if not path.is_file():
            raise InputError(path, "there is no such file", "Track a target, which writes the report again")
        return plain_path(path)
