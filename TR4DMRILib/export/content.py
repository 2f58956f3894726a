"""What an export holds and how each part is named and marked, whatever the format."""

from __future__ import annotations

import functools
import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from TR4DMRILib.analysis.margins.tables import MarginTable, by_axis, current_row, planning_volumes
from TR4DMRILib.analysis.motion.body_shift import BodyShift, body_shift
from TR4DMRILib.analysis.motion.mid_position import mid_position_motion, mid_positions
from TR4DMRILib.analysis.motion.phase_sorting import percents_from_inhale, sort_into_phases
from TR4DMRILib.analysis.motion.stills import still_images
from TR4DMRILib.analysis.organs.organs import Organ, read_organs
from TR4DMRILib.analysis.organs.shapes import OrganShape
from TR4DMRILib.analysis.tumour.ptv import with_margin
from TR4DMRILib.analysis.tumour.target_names import volume_name
from TR4DMRILib.analysis.tumour.target_summary import correction_rows
from TR4DMRILib.analysis.tumour.targets import Target, named_itv, read_targets
from TR4DMRILib.core.errors import InputError, Setting
from TR4DMRILib.core.product import DISCLAIMER, NAME
from TR4DMRILib.core.progress import Progress
from TR4DMRILib.core.reconstruction import Verdict
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.export.settings import ExportSettings, chosen_frames, chosen_names, still_stem
from TR4DMRILib.imaging.sliding import SlidingField
from TR4DMRILib.io.result.reader import Result, sliding_motion
from TR4DMRILib.io.result.schema import has_seconds

_MARKS = {"pass": "", "review": "REVIEW", "fail": "FAILED"}
_PTV_COLOUR = (242, 77, 77)
_REGULAR_MM = 3.0


@dataclass(frozen=True)
class Subject:
    """One exported 3D image. ``stem`` names its files, and ``label`` tells it from others in a few letters.

    ``frame`` is the result's frame that it shows, and ``place`` its number in the exported series. ``percent`` says how
    far into the breath a phase lies, from end-inhale.
    """

    stem: str
    label: str
    contrast: str = ""
    frame: int | None = None
    time_s: float | None = None
    verdict: Verdict = "pass"
    reasons: tuple[str, ...] = ()
    place: int = 0
    percent: float | None = None
    caution: str = ""
    is_projection: bool = False

    @property
    def mark(self) -> str:
        return _MARKS[self.verdict]

    def title(self, kind: str = "") -> str:
        """A line for lists of series. A mark comes first, where a narrow column still shows it."""
        time = "" if self.time_s is None else f"({self.time_s:.2f} s)"
        if self.percent is not None:  # a phase stands for many moments
            time = f"({self.percent:.3g}% from inhale)"
        return " ".join(filter(None, [self.mark, self.contrast, self.label, time, kind, NAME, "research"]))

    def comment(self) -> str:
        check = {"pass": "", "review": "Needs review.", "fail": "Failed the quality check."}[self.verdict]
        return " ".join(filter(None, [f"Derived by {NAME}.", DISCLAIMER, self.caution, check, *self.reasons]))


@dataclass(frozen=True)
class Structure:
    """A mask on the reference's grid. ``colour`` is 8-bit RGB.

    ``kind`` is DICOM's interpreted type, or PRV. What is ``as_held`` fits the reference's anatomy, and not the frames'.
    """

    name: str
    kind: str
    mask: Volume
    colour: tuple[int, ...]
    description: str
    as_held: bool = False


class Content:
    """The parts of a result that the settings choose. A choice that the result cannot meet is refused here."""

    def __init__(self, result: Result, settings: ExportSettings) -> None:
        self.result = result
        self.settings = settings
        self.targets = read_targets(result)
        if settings.targets is not None:
            wanted = chosen_names("targets", settings.targets, [target.name for target in self.targets])
            self.targets = [target for target in self.targets if target.name in wanted]
        self._chosen = self._planned_on() if settings.planning else chosen_frames(settings.frames, result.frames)
        self.phases = sort_into_phases(result, settings.phases, self._chosen) if settings.phases else []
        self.frames = [phase.frame for phase in self.phases] or ([] if settings.planning else self._chosen)
        self.has_motion = settings.motion and not settings.planning
        self.times_s = tuple(phase.time_s for phase in self.phases) or result.times_s
        self.has_seconds = has_seconds(result.record)
        modality = result.schema.modality
        self.reference = Subject("reference", "reference", "" if modality == "MR" else modality)
        names = result.schema.names("main", "carried")
        if settings.planning:  # a tumour that was drawn on T2 may not show elsewhere
            drawn_on = {result.schema.main, *(target.record["origin"].get("series") for target in self.targets)}
            names = [name for name in names if name in drawn_on]
        if settings.series is not None:
            names = chosen_names("series", settings.series, result.series_names)
        self.series = {name: result.series(name) for name in names}
        self.warnings = [
            f"Of the exported frames, {len(numbers)} {state}: {', '.join(map(str, numbers))}."
            for verdict, state in (("fail", "failed the quality check"), ("review", "need review"))
            if (numbers := [number for number in self.frames if result.frames[number].verdict == verdict])
        ]
        if not self._chosen and settings.frames.strip().lower() == "passed":
            self.warnings.append("No frame passed the quality check, so none was exported.")
        for name in names:
            kind = result.schema.series[name]
            if caution := result.schema.caution(name):
                self.warnings.append(f"{kind.label}: {caution}")
        if self.phases and (spread_mm := max(phase.spread_mm for phase in self.phases)) > _REGULAR_MM:
            self.warnings.append(
                f"Frames lie up to {spread_mm:.0f} mm from the typical one that shows their phase. Take the range of "
                "motion from the ITV or the MIP, which hold every breath."
            )
        self.warnings += [f"{target.name}: {warning}" for target in self.targets for warning in target.warnings]
        self.organs = read_organs(result)
        if settings.organs is not None:
            wanted = chosen_names("organs", settings.organs, [organ.name for organ in self.organs])
            self.organs = [organ for organ in self.organs if organ.name in wanted]
        self.warnings += [f"{organ.name}: {warning}" for organ in self.organs for warning in organ.warnings]
        if settings.strategy and not self.targets:
            raise InputError("strategy", "there is no target to take it from", "Track one, and run margins")
        self.body_shift = body_shift(result) if self.targets or self.organs else BodyShift.of(None)
        self._envelopes = {target.name: self._envelopes_of(target) for target in self.targets}
        if settings.planning:
            self.warnings += self._planning_doubts()

    def _planned_on(self) -> list[int]:
        """The frames that the still images are made of: those chosen, less those that every target leaves out."""
        choice = "all" if self.settings.frames.strip().lower() == "none" else self.settings.frames
        frames = chosen_frames(choice, self.result.frames)
        counted = [n for n in frames if not self.targets or any(n not in each.left_out for each in self.targets)]
        if not counted:
            raise InputError("frames", "no frame is left to make the images of", "Choose others in ", Setting("frames"))
        return counted

    def _planning_doubts(self) -> Iterator[str]:
        for target in self.targets:
            if self.series and set(np.flatnonzero(target.time_shares)) != set(self._chosen):
                yield f"The MIP, the average and the mid-position are of other frames than the ITV of {target.name}."
        if self.body_shift and self.series:
            yield (
                "The structures fit the reference. The other images show the patient's position during the frames: "
                "register them to the reference on the spine before you overlay the structures."
            )

    def frame(self, number: int, series: str = "") -> Subject:
        """One of `frames`, under its own number or that of the phase which it stands for."""
        record, word = self.result.frames[number], "phase" if self.result.cyclic or self.phases else "frame"
        place = self.frames.index(number) if self.phases else number
        digits = max(3, math.ceil(math.log10(len(self.times_s))))
        prefix = "" if series == f"{word}s" else series  # not phases-phase-003
        stem = "-".join(filter(None, [prefix, word, f"{place:0{digits}}"]))
        subject = Subject(
            stem, f"{word} {place}", frame=number, place=place, verdict=record.verdict, reasons=record.reasons,
            time_s=self.times_s[place] if self.has_seconds else None,
        )  # fmt: skip
        if self.phases:
            subject = replace(subject, percent=self.phases[place].percent)
        elif self.result.cyclic:
            subject = replace(subject, percent=self._percents[number])
        return self._of_series(subject, series) if series else subject

    @functools.cached_property
    def _percents(self) -> list[float]:
        return percents_from_inhale(self.result)

    def mid_positions(self, progress: Progress) -> Iterator[tuple[Subject, Volume]]:
        """In the reference's contrast, and in each carried one that is exported. For planning, see `stills`."""
        if not self.settings.mid_position or self.settings.planning:
            return
        names = [None, *(name for name in self.result.schema.names("carried") if name in self.series)]
        for name, image in zip(names, mid_positions(self.result, names, progress), strict=True):
            notes = image.source.notes
            self.warnings += notes
            stem = still_stem(self.result.schema, name or self.result.schema.main, "mid-position")
            subject = Subject(stem, "mid-position", self.reference.contrast, verdict="review" if notes else "pass")
            subject = replace(subject, reasons=notes)
            yield self._of_series(subject, name) if name else subject, image

    def stills(self, progress: Progress) -> Iterator[tuple[Subject, Volume]]:
        """Each series' average and MIP of the chosen frames, with sorted phases. For planning, its mid-position too."""
        if not (self.phases or self.settings.planning):
            return
        failed = sum(self.result.frames[number].verdict == "fail" for number in self._chosen)
        notes = (f"The average and the MIP hold {failed} frame(s) that failed the quality check.",) * bool(failed)
        left_out = sorted(set(range(len(self.result.frames))) - set(self._chosen))
        middle = self.settings.planning and self.settings.mid_position
        for name, kind, image in still_images(
            self.result, list(self.series), left_out, mid_position=middle, progress=progress
        ):
            reasons = image.source.notes if kind == "mid-position" else notes
            self.warnings += reasons
            subject = Subject(
                still_stem(self.result.schema, name, kind), "MIP" if kind == "maximum" else kind,
                verdict="review" if reasons else "pass", reasons=reasons, is_projection=kind != "mid-position",
            )  # fmt: skip
            yield self._of_series(subject, name), image

    def structures(self, subject: Subject) -> list[Structure]:
        """Each target where it is in this image, if it has one place there, and its ITVs and PTVs. Then the organs."""
        if self.settings.planning:
            groups = self.structure_groups() if subject.stem == self.reference.stem else ()
            return [self.as_held(structure) for group in groups for structure in group]
        if subject.is_projection:
            found = [one for each in self.targets for one in self.envelopes(each).values()]
        else:
            found = [one for each in self.targets for one in (gtv(each, subject), *self.envelopes(each).values())]
            found += self.organs_in(subject)
        if subject.frame is None:
            found += [one for organ in self.organs for one in self.organ_envelopes(organ).values()]
        return list(map(self.as_held, found)) if subject.stem == self.reference.stem else found

    def structure_groups(self) -> Iterator[tuple[Structure, ...]]:
        """For a single structure set: each target or organ on the reference, with the volumes that are made from it."""
        for target in self.targets:
            middle = replace(gtv(target, Subject("mid-position", "mid-position")), name=f"{target.name}_MidP")
            yield gtv(target, self.reference), middle, *self.envelopes(target).values()
        for organ, on_reference in zip(self.organs, self.organs_in(self.reference), strict=True):
            yield on_reference, *self.organ_envelopes(organ).values()

    def _of_series(self, subject: Subject, name: str) -> Subject:
        schema = self.result.schema
        return replace(subject, contrast=schema.series[name].contrast, caution=schema.caution(name))

    def envelopes(self, target: Target) -> dict[str, Structure]:
        """The ITVs and PTVs by kind. Only `as_held` do they fit the reference, if the patient has moved since."""
        return self._envelopes[target.name]

    def as_held(self, structure: Structure) -> Structure:
        """A structure of the frames, with the patient lying as in the reference."""
        return structure if structure.as_held else replace(structure, mask=self.body_shift.undone(structure.mask))

    def organs_in(self, subject: Subject) -> list[Structure]:
        """Each organ where it is in the reference, the mid-position or a frame."""
        masks: Iterable[Volume] = (organ.mask for organ in self.organs)
        if self.organs and subject.stem != self.reference.stem:
            motion = self._mid_position if subject.frame is None else sliding_motion(self.result, subject.frame)
            masks = (shape.mask_in(motion) for shape in self._organ_shapes)
        return [
            Structure(
                organ.name, organ.kind, mask, _colour(organ, 0),
                " ".join(filter(None, [subject.mark, f"{organ.name} at {subject.label}.", *organ.warnings])),
                as_held=subject.stem == self.reference.stem,
            )
            for organ, mask in zip(self.organs, masks, strict=True)
        ]  # fmt: skip

    def organ_envelopes(self, organ: Organ) -> dict[str, Structure]:
        """What an organ at risk sweeps, and its planning volume, which is named as AAPM TG-263 has it."""
        margin, swept = organ.record["prv_mm"], " ".join([f"Union of {organ.name} over the frames.", *organ.warnings])
        if not organ.is_at_risk:
            return {}
        prv, text = f"{organ.name}_PRV{margin:02g}", f"With a margin of {margin:g} mm. {swept}"
        return {
            "envelope": Structure(f"{organ.name}_Envelope", "AVOIDANCE", organ.envelope, _colour(organ, 0.35), swept),
            "prv": Structure(prv, "PRV", organ.prv, _colour(organ, 0.65), text),
        }

    @functools.cached_property
    def _organ_shapes(self) -> list[OrganShape]:
        return [OrganShape(organ.mask, sliding_motion(self.result, "reference")) for organ in self.organs]

    @functools.cached_property
    def _mid_position(self) -> SlidingField:
        still = sliding_motion(self.result, "reference")
        if self.result.schema.reference_kind == "mid-position":
            return still
        return SlidingField.of(mid_position_motion(self.result), still.surface)

    def _envelopes_of(self, target: Target) -> dict[str, Structure]:
        found, settings = itvs(target), self.settings
        if settings.itv_uncertainty or (settings.ptv_from == "itv-uncertainty" and any(settings.margin)):
            found["itv-uncertainty"] = _uncertain(target)
        if any(settings.margin):
            found["ptv"] = self._ptv(target, found[settings.ptv_from])
        for strategy in filter(None, map(str.strip, re.split("[,;]", settings.strategy or ""))):
            found |= _of_strategy(target, strategy)
        return found

    def _ptv(self, target: Target, itv: Structure) -> Structure:
        (axial, head_foot), name = self.settings.margin, volume_name("PTV", target.name)
        mask = with_margin(itv.mask, axial, head_foot)
        notes = list(target.warnings)
        if any(size > 1 and np.take(mask.array, (0, -1), axis).any() for axis, size in enumerate(mask.grid.shape)):
            notes.append(f"{name} reaches the edge of the MR image, and is cut off there.")
            self.warnings.append(notes[-1])
        text = f"{itv.name} with a margin of {axial:g} mm, and {head_foot:g} mm head-foot."
        return Structure(name, "PTV", mask, _PTV_COLOUR, " ".join([text, *notes]))


def gtv(target: Target, subject: Subject) -> Structure:
    if subject.frame is not None:
        mask = target.mask(subject.frame)
    else:
        mask = target.gtv if subject.stem == "reference" else target.mid_position
    by_hand = [f"{label} {text}." for label, text in correction_rows(target.record)]
    description = " ".join(
        filter(None, [subject.mark, f"{target.name} at {subject.label}.", *by_hand, *target.warnings])
    )
    return Structure(target.name, "GTV", mask, _colour(target, 0), description, subject.stem == "reference")


def itvs(target: Target) -> dict[str, Structure]:
    """The ITV of all frames, and the smaller one for a share of the time."""
    name = volume_name("ITV", target.name)
    percent = f"{target.share * 100:.3g}"
    caution = "".join(f" {warning}" for warning in target.warnings)
    whole = f"Swept by {target.name} over {len(target.verdicts) - len(target.left_out)} frames.{caution}"
    part = f"Holds {target.name} for {percent}% of the time{', and has no edits' * target.is_itv_edited}.{caution}"
    return {
        "itv": Structure(name, "ITV", target.itv, _colour(target, 0.35), whole),
        "itv-share": Structure(f"{name}_{percent}", "ITV", target.itv_share, _colour(target, 0.65), part),
    }


def _uncertain(target: Target) -> Structure:
    mask = named_itv(target, "itv-uncertainty")
    text = " ".join([f"Swept by {target.name}, grown in each frame by its 95% uncertainty.", *target.warnings])
    return Structure(f"{volume_name('ITV', target.name)}_U", "ITV", mask, _colour(target, 0.5), text)


def _of_strategy(target: Target, strategy: str) -> dict[str, Structure]:
    """The PTV of a row of margins, and the GTV that it was grown from. The ITV is written anyway."""
    row = current_row(target, strategy)
    (base, ptv), key, as_held = planning_volumes(target, row), row["strategy"], row["stands_on"] == "reference"
    margins = ", ".join(f"{mm:.1f}" for mm in by_axis(row, "margin_{}_mm"))
    notes = [*MarginTable(target.result, target.name).warnings, *target.warnings]
    text = " ".join([f"{row['label']}: the {row['grown_from']} with margins of {margins} mm (LR, AP, SI).", *notes])
    found = {
        f"ptv-{key}": Structure(f"{volume_name('PTV', target.name)}_{key}", "PTV", ptv, _PTV_COLOUR, text, as_held)
    }
    if row["grown_from"] == "GTV":
        text = " ".join([f"{target.name} where the PTV of {key} is centred.", *target.warnings])
        found[f"gtv-for-{key}"] = Structure(f"{target.name}_{key}", "GTV", base, _colour(target, 0.2), text, as_held)
    return found


def _colour(target: Target | Organ, whiteness: float) -> tuple[int, ...]:
    return tuple(round(255 * (part + (1 - part) * whiteness)) for part in target.colour)
