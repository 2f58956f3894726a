"""The table of methods, from which the logic takes its commands and the panel its forms."""

from __future__ import annotations

import importlib
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.settings import Settings, make_settings
from TR4DMRILib.methods.input_checks import frame_range
from TR4DMRILib.methods.radial.settings import RadialSettings
from TR4DMRILib.methods.rcaspr.settings import RcasprSettings
from TR4DMRILib.methods.reconstruct.settings import ReconstructSettings, memory_needed
from TR4DMRILib.methods.slices.settings import SlicesSettings
from TR4DMRILib.scene.translation import _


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

    ``estimate`` takes the opened inputs and the settings, and gives the bytes of the worker and of the result.
    ``sample`` is the options of ``tr4dmri phantom`` for a sample study, and ``sample_files`` its files by input.
    ``packages`` is a requirements file in ``Resources`` that the method cannot run without.
    """

    name: str
    label: str
    settings: type[Settings]
    inputs: tuple[Input, ...]
    estimate: Callable[[Mapping[str, list[Any]], Any], tuple[int, int]]
    sample: Mapping[str, Any]
    sample_files: Mapping[str, tuple[str, ...]]
    packages: str | None = None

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


def _estimate_reconstruct(inputs: Mapping[str, list[Any]], settings: Any) -> tuple[int, int]:
    bh, cine, with_t2 = inputs["bh"][0].grid, inputs["fb"][0], bool(inputs["t2"])
    frames = len(frame_range(cine, settings.first_frame, settings.last_frame))
    values = math.prod(bh.shape) * (1 + with_t2) + math.prod(cine.grid.shape) * 4
    return memory_needed(bh, cine.grid, frames, with_t2), 4 * values * (frames + 1)


def _own_estimate(method: str, first: str) -> Callable[[Mapping[str, list[Any]], Any], tuple[int, int]]:
    """Asks the method's own ``memory_needed``, whose module is imported only then."""

    def estimate(inputs: Mapping[str, list[Any]], settings: Any) -> tuple[int, int]:
        given = inputs[first] if len(inputs[first]) > 1 else inputs[first][0]
        return importlib.import_module(f"TR4DMRILib.methods.{method}.workflow").memory_needed(given, **vars(settings))

    return estimate


_RAW = Input("raw", _("Raw data"), _("An ISMRMRD file."), "file", None, least=1)
_TABLE = (
    Method(
        "reconstruct",
        _("Breath-hold and 3D cine"),
        ReconstructSettings,
        (
            Input("bh", _("Breath-hold"), _("The sharp T1 volume."), "volume", "bh", least=1, role="bh"),
            Input("fb", _("Cine"), _("The free-breathing 3D cine."), "series", "fb", least=1, role="cine"),
            Input("t2", _("T2 bins"), _("Volumes, or a sequence of them."), "volumes", "t2", many=True, role="t2"),
            Input("bh2", _("Second breath-hold"), _("At another depth, for a cross-check."), "volume", "bh2"),
            Input(
                "cavity",
                _("Body cavity"),
                _("What slides inside the body wall, on the breath-hold. Without a mask it is found automatically."),
                "mask",
                "cavity",
            ),
        ),
        _estimate_reconstruct,
        {"frames": 16},
        {"bh": ("bh.nii.gz",), "fb": ("fb.nii.gz",), "t2": ("t2_1.nii.gz", "t2_2.nii.gz", "t2_3.nii.gz")},
    ),
    Method(
        "slices",
        _("Repeated 2D stacks"),
        SlicesSettings,
        (
            Input("stacks", _("Stacks"), _("One for each orientation."), "series", "stack", 2, many=True, role="cine"),
            Input(
                "gradient_file",
                _("Gradient coil"),
                _("A Siemens .grad file, for images without the scanner's own distortion correction."),
                "file",
                "gradient_file",
            ),
        ),
        _own_estimate("slices", "stacks"),
        {"acquisition": "slices", "size": "small", "frames": 10},
        {"stacks": ("sagittal.nii", "axial.nii")},
    ),
    Method(
        "radial",
        _("Radial k-space"),
        RadialSettings,
        (_RAW, Input("trace", _("Breathing trace"), _("Real-time positions to compare with."), "file", "trace")),
        _own_estimate("radial", "raw"),
        {"acquisition": "radial", "size": "small"},
        {"raw": ("raw.h5",)},
        "requirements-kspace.txt",
    ),
    Method(
        "rcaspr",
        _("Cartesian k-space (rCASPR)"),
        RcasprSettings,
        (_RAW, Input("coil_maps", _("Coil maps"), _("A .npy or .cfl file; optional."), "file", "coil_maps")),
        _own_estimate("rcaspr", "raw"),
        {"acquisition": "rcaspr", "size": "small"},
        {"raw": ("raw.h5",)},
        "requirements-kspace.txt",
    ),
)
METHODS = {method.name: method for method in _TABLE}


def method_named(name: str) -> Method:
    if name not in METHODS:
        raise InputError("method", f"{name!r} is not offered", f"Use one of {', '.join(METHODS)}")
    return METHODS[name]
