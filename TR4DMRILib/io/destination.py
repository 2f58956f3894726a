"""Where a result may go."""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import Path

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.io.choice import split_address
from TR4DMRILib.io.disk import long_path
from TR4DMRILib.io.publish import check_new_folder
from TR4DMRILib.io.result import uncertainty
from TR4DMRILib.io.result.compact import compact_files
from TR4DMRILib.io.result.driven import PARTS_FILE, PLANE_FILES
from TR4DMRILib.io.result.label import LABEL_FILE
from TR4DMRILib.io.result.model_files import MODEL_FILES
from TR4DMRILib.io.result.reader import DICOM_FILE, MOTION_FILE, RECORD_FILE, read_record
from TR4DMRILib.io.result.schema import OWN_SERIES

ADDED_LATER = ("targets", "organs", "margins", "doses", LABEL_FILE)
"""What other commands than its method add to a result."""


def check_destination(
    out: str | os.PathLike[str], overwrite: bool = False, inputs: Iterable[str | os.PathLike[str]] = ()
) -> list[str]:
    """Refuse a folder that cannot take a result, or would lose one of ``inputs``. Gives the names to be replaced."""
    paths = [split_address(path)[0] for path in inputs]
    return check_new_folder(Path(out), overwrite, "a result", files_of_result(long_path(out)), paths)


def files_of_result(folder: Path) -> list[str]:
    """The names that belong to the result in a folder, whether or not it has them all. None if there is no result."""
    try:
        record = read_record(folder, checked=False)
    except InputError:
        return []
    series = [*OWN_SERIES, *record.get("series", ())]
    names = [f"{name}.seq.nrrd" for name in (*series, uncertainty.SEQUENCE)]
    names += [f"{name}.nrrd" for name in ("reference", *record.get("volumes", ()))]
    if "compact" in record:
        names += [file for name in (*series, "motion") for file in compact_files(name)]
    if "driven" in record:
        names += [PARTS_FILE, *PLANE_FILES]
    return [RECORD_FILE, DICOM_FILE, MOTION_FILE, *MODEL_FILES, "report.html", *ADDED_LATER, *names]
