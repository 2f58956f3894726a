"""Plots as data: methods record them, and the report and Slicer draw them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike


class Curve(NamedTuple):
    """Missing values leave gaps. ``verdicts`` mark the points that did not pass; ``spread`` shades y ± spread."""

    name: str
    x: ArrayLike
    y: ArrayLike
    colour: str | None = None
    verdicts: Sequence[str] = ()
    spread: ArrayLike | None = None
    dots: bool = True
    joined: bool = True
    dashed: bool = False


class Span(NamedTuple):
    start: float
    stop: float
    label: str = ""
    colour: str = "#e59b12"


class Plot(NamedTuple):
    title: str
    x_label: str
    y_label: str
    curves: Sequence[Curve]
    spans: Sequence[Span] = ()

    def record(self) -> dict[str, Any]:
        """One item of ``plots`` in a result's details."""
        curves = [{"name": c.name, "x": _listed(c.x), "y": _listed(c.y)} for c in self.curves]
        spans = [{"start": _listed(s.start), "stop": _listed(s.stop), "label": s.label} for s in self.spans]
        return self._asdict() | {"curves": curves, "spans": spans}

    @classmethod
    def of(cls, record: Mapping[str, Any]) -> Plot:
        curves = [Curve(str(curve.get("name", "")), curve["x"], curve["y"]) for curve in record["curves"]]
        spans = [Span(span["start"], span["stop"], span.get("label", "")) for span in record.get("spans") or ()]
        return cls(record["title"], record.get("x_label", ""), record.get("y_label", ""), curves, spans)


def _listed(values: ArrayLike) -> Any:
    return np.asarray(values).round(4).tolist()
