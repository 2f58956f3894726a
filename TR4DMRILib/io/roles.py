"""What a series is likely to be in the main job."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Literal

from TR4DMRILib.core.volume import Series

Role = Literal["bh", "cine", "t2"]
ROLE_LABELS: dict[Role, str] = {"bh": "BH", "cine": "cine", "t2": "T2"}

_T2_ECHO_MS = 40.0
_MOST_T2_BINS = 12
_FEWEST_SLICES = 4
_NOT_ANATOMY = re.compile(
    r"locali[sz]er|survey|scout|3.?pl(ane)?.?loc|calibration|b[01].?map|field.?map|tr4dmri|projection|fat.?frac"
    r"|(?<![a-z])(ff|pdff|mip|adc|dwi|dti|diff|diffusion|truth|mask|labels?|seg|segmentation|cavity)(?![a-z])"
)


@dataclass(frozen=True)
class Traits:
    """What headers say of a series' content. ``hints`` is further text: its image type, or its file's name.

    ``dixon`` is which image of a Dixon scan it is, if any.
    """

    description: str = ""
    hints: str = ""
    modality: str = "MR"
    weighting: str = ""
    echo_time_ms: float = 0.0
    dixon: str = ""

    @property
    def text(self) -> str:
        return f"{self.description} {self.hints}".lower()

    @property
    def may_have_role(self) -> bool:
        """False for surveys, maps, masks, fat images and whatever is not MR."""
        return self.modality == "MR" and self.dixon != "fat" and not _NOT_ANATOMY.search(self.text)


def likely_role(traits: Traits, series: Series) -> Role | None:
    """T2 by contrast, echo time or name; otherwise a cine if it has several frames, and else a breath-hold."""
    text = traits.text
    if not traits.may_have_role:
        return None
    named_t2 = re.search(r"(?<![a-z0-9])t2(?![0-9*]|.?star)", text) and not 0 < traits.echo_time_ms < 10
    is_t2 = named_t2 or traits.echo_time_ms >= _T2_ECHO_MS or (traits.weighting == "T2" and traits.echo_time_ms > 10)
    is_t2 = is_t2 and not re.search(r"t2.?(\*|star)", text)
    if len(series) > (_MOST_T2_BINS if is_t2 else 1):
        return "cine"
    if 1 < min(series.grid.shape) < _FEWEST_SLICES:
        return None
    return "t2" if is_t2 else "bh"
