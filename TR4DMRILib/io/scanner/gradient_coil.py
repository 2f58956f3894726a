"""A gradient coil's non-linearity, from a Siemens ``.grad`` file of spherical-harmonic coefficients."""

from __future__ import annotations

import math
import os
import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import special

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.volume import Source
from TR4DMRILib.io.images.stored_image import checksum
from TR4DMRILib.io.tables.table import read_text

_HIGHEST_DEGREE = 40
_NUMBER = r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?"
_RADIUS = re.compile(rf"(?<![\w.,+-])({_NUMBER})\s*(mm|m)\s*=\s*r0\b")
_NORM = re.compile(r"lnorm\s*=\s*(\d+)")
_TERM = re.compile(rf"(?:\d+\s+)?([ab])\s*\(\s*(\d+)\s*,\s*(\d+)\s*\)\s*({_NUMBER})\s+([xyz])\s*;?")
_LIKE_A_TERM = re.compile(r"(?:\d+\s*)?[a-z]\s*\(|\d+(\s+[a-z])?$")
_REMEDY = "Use the scanner's .grad file unchanged"


@dataclass(frozen=True)
class Harmonic:
    """One line of the file: A (cosine) or B (sine) of a degree and order, for the coil along ``axis``."""

    kind: str
    degree: int
    order: int
    axis: str


@dataclass(frozen=True)
class GradientCoil:
    """How far each coil's field departs from a linear gradient, in units of the reference radius."""

    radius_mm: float
    coefficients: dict[Harmonic, float]
    source: Source

    def displacement(self, points: np.ndarray) -> np.ndarray:
        """From (..., 3) true places to where they are imaged, in millimetres along the magnet's own axes.

        Terms of order m > 0 are scaled by sqrt((2n + 1) (n - m)! / (2 (n + m)!)), without the Condon-Shortley sign.
        """
        x, y, z = np.moveaxis(np.asarray(points, dtype=float), -1, 0) / self.radius_mm
        radius = np.sqrt(x * x + y * y + z * z)
        polar_cosine, azimuth = np.clip(z / np.maximum(radius, 1e-12), -1, 1), np.arctan2(y, x)
        shift = np.zeros((*radius.shape, 3))
        for term, value in self.coefficients.items():
            n, m = term.degree, term.order
            scale = (-1) ** m * math.sqrt((n + 0.5) * math.factorial(n - m) / math.factorial(n + m)) if m else 1.0
            around = np.cos(m * azimuth) if term.kind == "a" else np.sin(m * azimuth)
            shift[..., "xyz".index(term.axis)] += value * scale * radius**n * special.lpmv(m, n, polar_cosine) * around
        return shift * self.radius_mm


def read_gradient_coil(path: str | os.PathLike[str]) -> GradientCoil:
    """Read a line like ``0.25 m = R0`` and lines like ``101 A( 3, 1) -0.07 x``. A damaged term is never skipped."""
    path = Path(path)
    text = unicodedata.normalize("NFKC", read_text(path)[0]).replace("\N{MINUS SIGN}", "-").lower()
    radii: set[float] = set()
    coefficients: dict[Harmonic, float] = {}
    notes = []
    for number, whole in enumerate(text.splitlines(), start=1):
        line = whole.partition("#")[0].strip()
        if found := _TERM.fullmatch(line):
            term, value = Harmonic(found[1], int(found[2]), int(found[3]), found[5]), _value(found[4])
            if fault := _fault(term, value, coefficients):
                raise InputError(path, f"line {number} {fault}", _REMEDY)
            coefficients[term] = value
        elif found := _RADIUS.search(line):
            radii.add(_value(found[1]) * (1000 if found[2] == "m" else 1))
            if (norm := _NORM.search(line)) and norm[1] != "4":
                raise InputError(path, f"line {number} has lnorm = {norm[1]}, and only lnorm = 4 is known", _REMEDY)
        elif _LIKE_A_TERM.match(line) or (coefficients and re.search(r"\d[.,]\d", line)):
            raise InputError(path, f"line {number} is not a coefficient like '101 A( 3, 1) -0.07 x'", _REMEDY)
    if not coefficients:
        raise InputError(path, "it has no gradient coefficients like '101 A( 3, 1) -0.07 x'", _REMEDY)
    if len(radii) != 1 or not 50 <= min(radii) <= 1000:
        raise InputError(path, "it needs one reference radius of 0.05 to 1 m, written like '0.25 m = R0'", _REMEDY)
    if missing := sorted(set("xyz") - {term.axis for term in coefficients}):
        notes.append(f"The gradient file has no terms for {' or '.join(missing)}. Check that it is whole.")
    return GradientCoil(radii.pop(), coefficients, Source(str(path), lambda: checksum([path]), notes=tuple(notes)))


def _value(text: str) -> float:
    return float(text.replace(",", "."))


def _fault(term: Harmonic, value: float, earlier: dict[Harmonic, float]) -> str | None:
    if not term.order <= term.degree <= _HIGHEST_DEGREE:
        return f"has degree {term.degree} and order {term.order}, but order <= degree <= {_HIGHEST_DEGREE} must hold"
    if term in earlier:
        return "repeats an earlier term"
    if abs(value) > (0.2 if term.degree < 2 else 100):  # the linear gradient itself is not part of the expansion
        return f"has a coefficient of {value:g}, too large for a departure from linearity"
    return None
