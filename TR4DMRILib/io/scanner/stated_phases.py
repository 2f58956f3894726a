"""The respiratory phases that the names of a sorted scan's parts state: "Gated, 30.0%", "T=30%" or "50% Ex"."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

_LIMB = r"(in(?:sp|h)?|inhal[a-z]+|inspir[a-z]+|ex[ph]?|exhal[a-z]+|expir[a-z]+)(?![a-z])"
_PERCENT = r"(?<![\d.])(\d{1,3}(?:[.,]\d{1,4})?)[\s_]*(?:%(?!2[0-9A-F])|pct|percent)"
_STATEMENT = re.compile(rf"(?:(?<![a-z]){_LIMB}[\s_:=-]*)?{_PERCENT}(?:[\s_-]*{_LIMB})?", re.IGNORECASE)
_COUNT = re.compile(
    r"(?<![a-z])(?:resp[a-z]*?[\s_]?)?(?:bin|phase|ph|state|gate)[\s_:=#-]*(\d{1,3})(?!\d)", re.IGNORECASE
)
_TENTHS = re.compile(r"(?<![A-Za-z])T[=_]?(\d\d)(?!\d|\.\d|\s*m?s\b)")

PHASES_KEY = "NominalPercentageOfRespiratoryPhase"
"""Under this key a series' source keeps its frames' phases as text, which so last through a scene and a NRRD file."""


class StatedPhase(NamedTuple):
    """A share of the breath's time or, with a ``limb`` (``In`` or ``Ex``), of its depth on the way in or out."""

    percent: float
    limb: str = ""

    def __str__(self) -> str:
        return f"{self.percent:g}% {self.limb}".strip()


def stated_phases(names: Sequence[str]) -> tuple[StatedPhase, ...] | None:
    """The phase of each name, from the first percentage that is not the same in all, or None if there is none.

    A constant one is something else, such as the strength of a filter, and GE follows the phase with its range.
    Without a percent sign, only a row such as phase_00, phase_10 or T00, T10 that reaches 50 is one of percentages.
    """
    for column in zip(*map(_statements, names), strict=False) if names and _statements(names[0]) else ():
        if len(set(column)) > 1 and all(phase.percent <= 100 for phase in column):
            return column
    for numbers in (stated_counts(names), _first_varying(_TENTHS, names)):
        if numbers and len(set(numbers)) > 3 and 50 <= max(numbers) <= 100 and not any(n % 5 for n in numbers):
            return tuple(StatedPhase(float(number)) for number in numbers)
    return None


def stated_counts(names: Sequence[str]) -> tuple[int, ...] | None:
    """The number of each name's phase, as in "Bin 3", which gives the order but no place in the breath."""
    return _first_varying(_COUNT, names)


def _first_varying(pattern: re.Pattern[str], names: Sequence[str]) -> tuple[int, ...] | None:
    if not (names and pattern.search(names[0])):
        return None
    columns = (tuple(map(int, column)) for column in zip(*map(pattern.findall, names), strict=False))
    return next((column for column in columns if len(set(column)) > 1), None)


def without_phase(name: str) -> str:
    return _STATEMENT.sub("%", name)


def cycle_positions(phases: Sequence[StatedPhase]) -> list[float]:
    """Where each phase lies round the breath, from 0 to 100. Depths on both limbs go from exhale to inhale and back."""
    if not {"In", "Ex"} <= {phase.limb for phase in phases}:
        return [phase.percent for phase in phases]
    starts_in = StatedPhase(0, "In") in phases
    positions = [100 - phase.percent / 2 if phase.limb == "Ex" else phase.percent / 2 for phase in phases]
    return positions if starts_in else [position % 100 for position in positions]


def breathing_order(phases: Sequence[StatedPhase]) -> list[int]:
    """Indices in the order of the breath. Depths have no first, so those that already go round it stay as they are."""
    positions = cycle_positions(phases)
    order = sorted(range(len(phases)), key=lambda at: (positions[at], phases[at].limb == "Ex"))
    turned = order[order.index(0) :] + order[: order.index(0)]
    return turned if len({phase.limb for phase in phases}) > 1 and turned == sorted(turned) else order


def _statements(name: str) -> list[StatedPhase]:
    return [
        StatedPhase(float(percent.replace(",", ".")), (after or before)[:2].capitalize())
        for before, percent, after in _STATEMENT.findall(name)
    ]
