"""The optional packages that raw data needs."""

from __future__ import annotations

import importlib
import warnings

from TR4DMRILib.core.errors import TR4DMRIError

PACKAGES = {"finufft": "finufft", "ismrmrd": "ismrmrd", "pywt": "PyWavelets"}


def require_extra() -> None:
    """Say how to install the ``kspace`` extra, if any of it is missing. Call this before importing what uses it."""
    missing = [package for module, package in PACKAGES.items() if not _imports(module)]
    if missing:
        raise TR4DMRIError(
            "raw k-space",
            f"it needs {' and '.join(missing)}, which this Python cannot import",
            f'In the clone: pip install ".[kspace]". '
            f'In Slicer\'s console: slicer.util.pip_install("{" ".join(missing)}")',
        )


def _imports(module: str) -> bool:
    try:
        with warnings.catch_warnings():  # importing ismrmrd turns on all warnings, for the whole program
            importlib.import_module(module)
    except (ImportError, OSError):
        return False
    return True
