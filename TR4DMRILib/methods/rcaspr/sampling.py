"""The sampling table for a scanner, and what its order does to contrast (Bruijnen 2022, Fig. 1, 3 and 4)."""

from __future__ import annotations

import csv
import os
from pathlib import Path
from typing import Any

import numpy as np

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.io.disk import whole_file
from TR4DMRILib.io.publish import check_new_file
from TR4DMRILib.kspace.sequence.ordering import SamplingSettings, phase_encodes

_COLUMNS = ("shot", "echo", "echo_time_ms", "ky", "kz", "kspace_encode_step_1", "kspace_encode_step_2")
_FIGURE_FORMATS = (".png", ".pdf", ".svg")


def sampling(
    *,
    out: str | os.PathLike[str],
    figure: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    **settings: Any,
) -> np.ndarray:
    """Write a CSV file with one row for each line, in the order of acquisition. ``settings`` are `SamplingSettings`.

    ``figure`` also gets the contrast analysis of the three orders. Returns the signed (shots, echoes, (kz, ky)) steps.
    """
    chosen = SamplingSettings(**settings)
    for path in filter(None, (out, figure)):
        check_new_file(path, overwrite)
    if figure and (Path(figure).suffix.lower() not in _FIGURE_FORMATS or Path(figure).resolve() == Path(out).resolve()):
        raise InputError(figure, "this is no name for the figure", "Give it its own .png, .pdf or .svg file")
    encodes = phase_encodes(chosen)
    if figure:
        from TR4DMRILib.report.contrast_figure import write_contrast_figure

        write_contrast_figure(Path(figure), chosen)
    times_ms = chosen.train.times_ms
    with whole_file(Path(out)) as partial, partial.open("w", encoding="ascii", newline="") as file:
        table = csv.writer(file)
        table.writerow(_COLUMNS)
        for shot, steps in enumerate(encodes.tolist()):
            for echo, (kz, ky) in enumerate(steps):
                indices = (ky + chosen.size_1 // 2, kz + chosen.size_2 // 2)
                table.writerow((shot, echo, f"{times_ms[echo]:g}", ky, kz, *indices))
    return encodes
