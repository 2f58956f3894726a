"""Dose-volume histograms of structures that are given as points, so that no voxel's size limits them."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from TR4DMRILib.core.errors import InputError

STANDARD = ("D98", "D95", "mean", "D2", "D0.03cc")

_NUMBER = r"(\d+(?:\.\d+)?|\.\d+)"
_FIGURE = re.compile(rf"d{_NUMBER}(%|cc|ml|cm3|cm³)?|v{_NUMBER}(?:gy)?(%|cc|ml)?|d?(mean|min|max)")


@dataclass(frozen=True)
class DoseFigure:
    """D95 and D2cc are the least dose to the hottest part; V20Gy and V20Gycc the volume that gets at least so much."""

    kind: str
    value: float = 0.0
    in_ml: bool = False

    @property
    def name(self) -> str:
        if self.kind not in "DV":
            return self.kind
        return f"{self.kind}{self.value:g}{'Gy' * (self.kind == 'V')}{'cc' * self.in_ml}"

    @property
    def unit(self) -> str:
        return "Gy" if self.kind != "V" else "ml" if self.in_ml else "%"


def dose_figures(chosen: str | None = None) -> list[DoseFigure]:
    """The standard figures, and those of a list such as ``V20Gy, D5, D1cc``."""
    text = re.sub(r"(?<=\d),(?=\d)", ".", (chosen or "").lower())
    words = [re.sub(r"[\s_]", "", word) for word in re.split(r"[,;|]|\s+(?=[dv]|mean|min|max)", text)]
    figures = []
    for word in [*map(str.lower, STANDARD), *filter(None, words)]:
        found = _FIGURE.fullmatch(word)
        is_percent_of_dose = bool(found and found[4] == "%" and "gy" not in word)
        if not found or is_percent_of_dose or (found[1] and found[2] in (None, "%") and float(found[1]) > 100):
            raise InputError("figures", f"{word!r} is not a figure", "Write such as V20Gy, V20Gycc, D50, D1cc or max")
        in_ml = (found[2] or found[4] or "%") != "%"
        figure = DoseFigure(found[5] or word[0].upper(), float(found[1] or found[3] or 0), in_ml)
        figures.append(figure)
    return list(dict.fromkeys(figures))


class Histogram:
    """The doses at points that each stand for ``ml``."""

    def __init__(self, gy: np.ndarray, ml: np.ndarray | float) -> None:
        order = np.argsort(-gy)
        self._gy, self._ml = gy[order].astype(float), np.broadcast_to(ml, gy.shape)[order]
        self._hotter_ml = np.cumsum(self._ml)
        self.volume_ml = float(self._hotter_ml[-1])

    def figures(self, figures: Sequence[DoseFigure]) -> np.ndarray:
        """NaN for a volume that is larger than the structure."""
        return np.array([self._figure(figure) for figure in figures])

    def percent_above(self, levels_gy: np.ndarray) -> np.ndarray:
        """The cumulative histogram."""
        count = np.searchsorted(-self._gy, -levels_gy, side="right")
        return 100 * np.where(count > 0, self._hotter_ml[count - 1], 0) / self.volume_ml

    def _figure(self, figure: DoseFigure) -> float:
        if figure.kind == "V":
            percent = float(self.percent_above(np.array(figure.value)))
            return percent * self.volume_ml / 100 if figure.in_ml else percent
        if figure.kind == "D":
            ml = figure.value if figure.in_ml else figure.value / 100 * self.volume_ml
            return float(np.interp(ml, self._hotter_ml - self._ml / 2, self._gy)) if ml <= self.volume_ml else math.nan
        if figure.kind == "mean":
            return float(self._gy @ self._ml / self.volume_ml)
        return float(self._gy[0 if figure.kind == "max" else -1])
