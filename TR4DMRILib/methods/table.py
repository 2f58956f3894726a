"""The table of methods, from which come the commands, the columns of a cohort, and the panel's forms."""

from __future__ import annotations

import importlib
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.settings import Settings, make_settings
from TR4DMRILib.methods.carry_request import carry_memory
from TR4DMRILib.methods.guide.settings import GuideSettings
from TR4DMRILib.methods.phases.settings import PhasesSettings
from TR4DMRILib.methods.radial.settings import RadialSettings
from TR4DMRILib.methods.rcaspr.settings import RcasprSettings
from TR4DMRILib.methods.reconstruct.settings import ReconstructSettings, memory_needed
from TR4DMRILib.methods.slices.settings import SlicesSettings


@dataclass(frozen=True)
class Input:
    """One argument of a method. ``volumes`` are volumes or sequences of them, and a ``file`` never enters the scene.

    ``option`` is its name on the command line, or None if it is positional. ``role`` is the likely role, as the
    reader names it, of a series that fits. ``least`` is the number of items without which the method cannot run.
    """

    name: str
    label: str
    description: str
    kind: Literal["volume", "volumes", "series", "mask", "file"]
    option: str | None
    least: int = 0
    many: bool = False
    role: str | None = None

    def items(self, given: Any) -> list[Any]:
        """What was given for this input, as a list without blanks."""
        items = list(given) if isinstance(given, list | tuple) else [given]
        items = [item for item in items if item is not None and not (isinstance(item, str) and not item)]
        if len(items) > 1 and not self.many:
            raise InputError(self.name, f"{len(items)} were given where one is needed", "Give one")
        return items


@dataclass(frozen=True)
class Method:
    """``name`` is the command.

    ``sample`` is the options of ``tr4dmri phantom`` for a sample study, and ``sample_files`` its files by input.
    ``packages`` is a requirements file in ``Resources`` that the method cannot run without.
    ``from_study`` are the inputs that can be picked from a folder of scanner files.
    A method that ``carries`` takes further sharp images along its motion. One that ``drives`` starts from a result.
    """

    name: str
    label: str
    description: str
    settings: type[Settings]
    inputs: tuple[Input, ...]
    sample: Mapping[str, Any]
    sample_files: Mapping[str, tuple[str, ...]]
    packages: str | None = None
    from_study: tuple[str, ...] = ()
    carries: bool = False
    drives: bool = False

    @property
    def is_raw(self) -> bool:
        return self.inputs[0].kind == "file" and not self.drives

    def workflow(self, function: str) -> Callable[..., Any]:
        """A function of the method's own module, which is imported only now."""
        return getattr(importlib.import_module(f"TR4DMRILib.methods.{self.name}.workflow"), function)

    def estimate(
        self, inputs: Mapping[str, list[Any]], settings: Settings, carried: Sequence[Grid] = ()
    ) -> tuple[int, int]:
        """The bytes of the worker and of the result, from the opened inputs and the grids of any carried images."""
        from TR4DMRILib.methods.input_checks import frame_range

        if isinstance(settings, ReconstructSettings):
            bh, cine, with_t2 = inputs["bh"][0].grid, inputs["fb"][0], bool(inputs["t2"])
            frames = len(frame_range(cine, settings.first_frame, settings.last_frame))
            values = math.prod(bh.shape) * (1 + with_t2) + math.prod(cine.grid.shape) * 4
            held, stored = carry_memory(carried, bh, frames + 1)
            return held + memory_needed(bh, cine.grid, frames, with_t2), stored + 4 * values * (frames + 1)
        first = self.inputs[0]
        given = inputs[first.name] if first.many else inputs[first.name][0]
        return self.workflow("memory_needed")(given, **({"carried": carried} if self.carries else {}), **vars(settings))

    def missing(self, given: Mapping[str, Any]) -> list[Input]:
        return [each for each in self.inputs if len(each.items(given.get(each.name))) < each.least]

    def split(self, arguments: Mapping[str, Any]) -> tuple[dict[str, list[Any]], Settings]:
        """Keyword arguments as the items of each input, and the settings. Refuses what the method cannot run on."""
        if missing := self.missing(arguments):
            wanted = missing[0]
            cause = "it is missing" if wanted.least == 1 else f"at least {wanted.least} are needed"
            raise InputError(wanted.name, cause, f"Give the {wanted.label.lower()}")
        inputs = {each.name: each.items(arguments.get(each.name)) for each in self.inputs}
        return inputs, make_settings(self.settings, {k: v for k, v in arguments.items() if k not in inputs})


_RAW = Input("raw", "Raw data", "An ISMRMRD file.", "file", None, least=1)
_CAVITY = "A mask of what slides inside the body wall, on the breath-hold. Without one it is found automatically."
_STACK = "All dynamics of one orientation, as a 4D image or a DICOM folder. Give two or three."
_GRADIENTS = "A Siemens .grad file, for images without the scanner's own distortion correction."
_TRACE = "A table of real-time positions in mm, to compare the phases with."
_SORTED = "All phases: a 4D image, or a folder or archive that holds them among its series."
_MAPS = "A .npy or .cfl file. Without one they come from the scan itself."
_CINE = "One to three planes: DICOM, image files or Elekta Unity's .bin files. Repeat it for planes that lie apart."
_DRIVING = "A belt or marker trace to drive the model by, in place of a cine."
_SOURCE_TRACE = "The trace that the same device recorded during the source's scan, to learn the relation from."
_TABLE = (
    Method(
        "reconstruct",
        "Breath-hold and 3D cine",
        "Deform a breath-hold, and optionally T2, onto every frame of a free-breathing cine.",
        ReconstructSettings,
        (
            Input("bh", "Breath-hold", "The sharp breath-hold T1 volume.", "volume", "bh", least=1, role="bh"),
            Input("fb", "Cine", "The free-breathing 3D cine.", "series", "fb", least=1, role="cine"),
            Input("t2", "T2 bins", "Volumes or a series, of T2 or any contrast.", "volumes", "t2", 0, True, "t2"),
            Input("bh2", "Second breath-hold", "At another depth, for the cross-consistency check.", "volume", "bh2"),
            Input("cavity", "Body cavity", _CAVITY, "mask", "cavity"),
        ),
        {"frames": 16, "quick": True, "treatment": True},
        {"bh": ("bh.nii.gz",), "fb": ("fb.nii.gz",), "t2": ("t2_1.nii.gz", "t2_2.nii.gz", "t2_3.nii.gz")},
        from_study=("bh", "fb", "t2", "bh2"),
        carries=True,
    ),
    Method(
        "slices",
        "Repeated 2D stacks",
        "Make a sharp mid-position image and breathing phases from repeated 2D stacks (Freedman 2018).",
        SlicesSettings,
        (
            Input("stacks", "Stacks", _STACK, "series", "stack", least=2, many=True, role="cine"),
            Input("gradient_file", "Gradient coil", _GRADIENTS, "file", "gradient_file"),
        ),
        {"acquisition": "slices", "size": "small", "frames": 10, "quick": True},
        {"stacks": ("sagittal.nii", "axial.nii")},
    ),
    Method(
        "radial",
        "Radial k-space",
        "Reconstruct respiratory phases from self-gated 3D radial or stack-of-stars k-space (Deng 2016).",
        RadialSettings,
        (_RAW, Input("trace", "Breathing trace", _TRACE, "file", "trace")),
        {"acquisition": "radial", "size": "small", "quick": True},
        {"raw": ("raw.h5",)},
        "requirements-kspace.txt",
    ),
    Method(
        "rcaspr",
        "Cartesian k-space (rCASPR)",
        "Reconstruct a sharp exhale image and its phases from free-breathing Cartesian k-space (Bruijnen 2022).",
        RcasprSettings,
        (_RAW, Input("coil_maps", "Coil maps", _MAPS, "file", "coil_maps")),
        {"acquisition": "rcaspr", "size": "small", "quick": True},
        {"raw": ("raw.h5",)},
        "requirements-kspace.txt",
    ),
    Method(
        "phases",
        "Sorted 4D MRI or 4D CT",
        "Find the motion in the phases of a sorted 4D MRI or 4D CT.",
        PhasesSettings,
        (Input("path", "Sorted scan", _SORTED, "series", None, least=1, role="cine"),),
        {"acquisition": "phases", "size": "small", "quick": True},
        {"path": ("phases.nii.gz",)},
        from_study=("path",),
        carries=True,
    ),
    Method(
        "guide",
        "A model, driven by 2D cine or a trace",
        "Drive the motion model of a result by an MR-linac's 2D cine, or by a breathing trace.",
        GuideSettings,
        (
            Input("result", "Model", "The folder of the result whose motion is the model.", "file", None, least=1),
            Input("cine", "2D cine", _CINE, "series", "cine", many=True),
            Input("trace", "Breathing trace", _DRIVING, "file", "trace"),
            Input("source_trace", "Source's trace", _SOURCE_TRACE, "file", "source_trace"),
        ),
        {"acquisition": "linac", "size": "small", "frames": 40, "quick": True},
        {"cine": ("sagittal.nii.gz", "coronal.nii.gz")},
        drives=True,
    ),
)
METHODS = {method.name: method for method in _TABLE}
TEACHING = {name: method for name, method in METHODS.items() if not method.drives}
"""The methods that start from a scan, which are those that the panel offers."""


def method_named(name: str) -> Method:
    if name not in METHODS:
        raise InputError("method", f"{name!r} is not offered", f"Use one of {', '.join(METHODS)}")
    return METHODS[name]
