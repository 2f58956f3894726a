"""Time-resolved 4D MRI of breathing motion. Research software, not a medical device.

The names in ``__all__`` here and in ``TR4DMRILib.scene`` are the public interface, and keep working in later
releases. Each is imported when first used, so that importing the package needs nothing but Python.
"""

import importlib
from typing import Any

from TR4DMRILib.core.product import VERSION as __version__

_HOMES = {
    "analysis.dose.doses": ("AccumulatedDose", "read_doses"),
    "analysis.margins.tables": ("MarginTable", "read_margins"),
    "analysis.organs.organs": ("Organ", "read_organs"),
    "analysis.evaluation": ("compare_tumours", "diaphragm_matched_frame", "tumour_box_similarity"),
    "analysis.metrics": ("centre_of_mass", "dice", "ssim", "volume_ratio"),
    "analysis.motion.mid_position": ("mid_position",),
    "analysis.tumour.targets": ("Target", "read_targets", "remove_target"),
    "core.errors": ("Cancelled", "InputError", "TR4DMRIError"),
    "core.field": ("Field",),
    "core.grid": ("Grid",),
    "core.progress": ("Progress",),
    "core.volume": ("Series", "Volume"),
    "export.result": ("export_result",),
    "export.settings": ("ExportSettings",),
    "imaging.correlation": ("vic",),
    "imaging.motion_model": ("MotionModel",),
    "io.catalogue": ("list_series",),
    "io.read": ("read_series", "read_volume"),
    "io.result.expansion": ("expand",),
    "io.result.reader": ("Result",),
    "io.result.verification": ("verify",),
    "io.write": ("write_series", "write_volume"),
    "kspace.sequence.ordering": ("SamplingSettings",),
    "methods.decisions.compare": ("ComparedResults", "compare"),
    "methods.decisions.dose": ("dose",),
    "methods.decisions.margins": ("margins",),
    "methods.decisions.organs": ("remove_organ",),
    "methods.decisions.settings": ("CompareSettings", "DoseSettings", "MarginSettings"),
    "methods.reconstruct.live": ("LiveFrame", "LiveTracker"),
    "methods.guide.settings": ("GuideSettings",),
    "methods.guide.workflow": ("guide",),
    "methods.phases.settings": ("PhasesSettings",),
    "methods.phases.workflow": ("phases",),
    "methods.radial.workflow": ("radial",),
    "methods.radial.settings": ("RadialSettings",),
    "methods.rcaspr.workflow": ("rcaspr",),
    "methods.rcaspr.settings": ("RcasprSettings",),
    "methods.reconstruct.workflow": ("reconstruct",),
    "methods.reconstruct.settings": ("ReconstructSettings",),
    "methods.rcaspr.sampling": ("sampling",),
    "methods.slices.workflow": ("slices",),
    "methods.slices.settings": ("SlicesSettings",),
    "methods.track": ("grow", "track"),
    "methods.track_settings": ("TrackSettings",),
    "phantom.files": ("write_phantom",),
    "phantom.settings": ("PhantomSettings",),
    "imaging.warp": ("warp",),
    "report.page": ("write_report",),
}
_MODULES = {name: module for module, names in _HOMES.items() for name in names}

__all__ = ["__version__", *sorted(_MODULES)]


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
