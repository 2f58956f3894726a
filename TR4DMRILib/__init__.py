"""Time-resolved 4D MRI of breathing motion. Research software, not a medical device.

The names in ``__all__`` here and in ``TR4DMRILib.scene`` are the public interface, and keep working in later
releases. Each is imported when first used, so that importing the package needs nothing but Python.
"""

import importlib
from typing import Any

from TR4DMRILib.core.product import VERSION as __version__

_HOMES = {
    "analysis.evaluation": ("compare_tumours", "diaphragm_matched_frame", "tumour_box_similarity"),
    "analysis.metrics": ("centre_of_mass", "dice", "ssim", "vic", "volume_ratio"),
    "analysis.mid_position": ("mid_position",),
    "analysis.targets": ("Target", "read_targets", "remove_target"),
    "core.errors": ("Cancelled", "InputError", "TR4DMRIError"),
    "core.field": ("Field",),
    "core.grid": ("Grid",),
    "core.progress": ("Progress",),
    "core.volume": ("Series", "Volume"),
    "export.result": ("export_result",),
    "export.settings": ("ExportSettings",),
    "io.catalogue": ("list_series",),
    "io.read": ("read_series", "read_volume"),
    "io.result": ("Result",),
    "io.write": ("write_series", "write_volume"),
    "kspace.ordering": ("SamplingSettings",),
    "methods.live": ("LiveFrame", "LiveTracker"),
    "methods.radial": ("radial",),
    "methods.radial_settings": ("RadialSettings",),
    "methods.rcaspr": ("rcaspr",),
    "methods.rcaspr_settings": ("RcasprSettings",),
    "methods.reconstruct": ("reconstruct",),
    "methods.reconstruct_settings": ("ReconstructSettings",),
    "methods.sampling": ("sampling",),
    "methods.slices": ("slices",),
    "methods.stacks.settings": ("SlicesSettings",),
    "methods.track": ("grow", "track"),
    "methods.track_settings": ("TrackSettings",),
    "phantom.files": ("write_phantom",),
    "phantom.settings": ("PhantomSettings",),
    "registration.warp": ("warp",),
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
