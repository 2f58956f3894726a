"""Follow a tumour through a result: its path, ITV and motion statistics. Organs at risk too."""

from __future__ import annotations

import argparse
import os
import re
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from TR4DMRILib.cli.options import add_settings, settings_given
from TR4DMRILib.cli.outcome import print_table
from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.progress import Progress
from TR4DMRILib.methods.track_settings import MEASURING, TrackSettings

if TYPE_CHECKING:
    from TR4DMRILib.io.result.reader import Result


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", type=Path, metavar="RESULT", help="a result folder")
    source = parser.add_mutually_exclusive_group()
    source.add_argument(
        "--seed",
        action="append",
        metavar="X,Y,Z",
        help="a point in the tumour, in LPS mm; write --seed=X,Y,Z if X is negative; repeat it for several targets",
    )
    parser.add_argument("--mask", type=Path, metavar="PATH", help="a mask, label map, .seg.nrrd, RTSTRUCT or SEG")
    source.add_argument("--remove", metavar="NAME", help="delete a stored target, or else an organ")
    for flag, what in (("--include", "is tumour too"), ("--exclude", "is not tumour")):
        parser.add_argument(flag, action="append", metavar="X,Y,Z", help=f"a further point that {what}; may repeat")
    parser.add_argument(
        "--structure", action="append", metavar="NAME", help="the name or label number to take from --mask; may repeat"
    )
    parser.add_argument(
        "--organ",
        action="append",
        metavar="NAME",
        help="take it from --mask as an organ at risk: a name or number, STRUCTURE=NAME, or all; may repeat",
    )
    parser.add_argument(
        "--registration",
        metavar="PATH",
        help="for a mask on the planning CT: DICOM, an ITK or Slicer transform, or identity",
    )
    parser.add_argument("--invert-registration", action="store_true", help="the transform's fixed image is the MR")
    parser.add_argument(
        "--name",
        action="append",
        help="one for each target (default: GTV, or the structure's name); without seed or mask, the stored targets "
        "to measure again (default: all)",
    )
    parser.add_argument(
        "--frame", type=int, metavar="N", help="the frame, from 0, that seed or mask lie on (default: the reference)"
    )
    parser.add_argument("--series", metavar="NAME", help="the series to grow on or that the mask is of, such as t2")
    parser.add_argument("--box", metavar="X,Y,Z,X,Y,Z", help="two opposite corners of the box to grow in, in LPS mm")
    parser.add_argument(
        "--correct",
        action="append",
        metavar="N=PATH",
        help="a mask drawn on frame N, or on the reference, which is kept and carried to the frames like it; may "
        "repeat; N=none takes one back, and none all",
    )
    parser.add_argument("--itv", metavar="PATH", help="a mask that replaces the ITV; none takes it back")
    add_settings(parser, TrackSettings)
    parser.set_defaults(**dict.fromkeys(MEASURING))  # so that a stored target keeps what is not given


def run(arguments: argparse.Namespace, progress: Progress) -> None:
    from TR4DMRILib.analysis.organs.organs import Organ
    from TR4DMRILib.analysis.stored import stored_names
    from TR4DMRILib.analysis.tumour.target_names import checked_name
    from TR4DMRILib.analysis.tumour.targets import remove_target, target_names
    from TR4DMRILib.io.result.reader import Result
    from TR4DMRILib.methods.decisions.organs import remove_organ, update_distances
    from TR4DMRILib.methods.track import track
    from TR4DMRILib.report.page import write_report

    result = Result(arguments.result)
    if arguments.remove is not None:
        if arguments.mask is not None or arguments.correct or arguments.itv is not None:
            raise InputError("--remove", "it takes no mask", "Remove and track in two commands")
        wanted = checked_name(arguments.remove).casefold()
        is_target, is_organ = (
            wanted in map(str.casefold, each) for each in (target_names(result), stored_names(Organ, result))
        )
        (remove_organ if is_organ and not is_target else remove_target)(result, arguments.remove)
        update_distances(result)
        print(f"Removed {arguments.remove}. Report: {write_report(result)}")
        return
    shared = {name: value for name, value in settings_given(arguments, TrackSettings).items() if value is not None}
    shared |= {"frame": arguments.frame, "series": arguments.series}
    shared |= {"registration": arguments.registration, "invert_registration": arguments.invert_registration}
    shared["box"] = None if arguments.box is None else _numbers(arguments.box, "--box", 6)
    earlier = target_names(result)
    jobs = _jobs(arguments, earlier)
    if arguments.correct or arguments.itv is not None:
        if len(jobs) != 1:
            raise InputError(
                "--correct" if arguments.correct else "--itv", "it belongs to one target", "Give one --name"
            )
        shared |= {"corrections": _corrections(arguments.correct or (), len(result.frames)), "itv": arguments.itv}
    organs = _organs(arguments, result, bool(jobs)) if arguments.organ else None
    if arguments.seed and organs:  # the registration is the mask's
        shared |= {"registration": None, "invert_registration": False}
    parts = len(jobs) + bool(organs)
    for name in ("include", "exclude"):
        shared[name] = [_numbers(point, f"--{name}", 3) for point in getattr(arguments, name) or ()]
        if shared[name] and len(jobs) > 1:
            raise InputError(f"--{name}", "it belongs to one seed, and there are several", "Track them one at a time")
    for index, job in enumerate(jobs):
        target = track(result, **job, **shared, progress=progress.part(index / parts, (index + 1) / parts))
        print(target.name + (" (replaces the earlier target of this name)" if target.name in earlier else ""))
        rows = [*target.summary(), *(("Warning", text) for text in target.warnings), ("Path", str(target.files[0]))]
        width = max(len(label) for label, _ in rows)
        print("\n".join(f"  {label:{width}}  {text}" for label, text in rows))
    if organs:
        organs(progress.part(len(jobs) / parts, 1))
    print(f"Report: {result.folder / 'report.html'}")


def _organs(arguments: argparse.Namespace, result: Result, has_targets: bool) -> Callable[[Progress], None]:
    """What tracks the organs and prints them, once the targets are done."""
    from TR4DMRILib.cli.process import keep_freed_memory, tune_interpreter_for_threads
    from TR4DMRILib.methods.track import check_frame, organ_job
    from TR4DMRILib.report.decisions.organs_section import organ_table, warnings_of
    from TR4DMRILib.report.page import write_report

    check_frame(result, arguments.frame)
    given = {name: value for name, value in settings_given(arguments, TrackSettings).items() if value is not None}
    job = organ_job(
        result, arguments.mask, arguments.organ, arguments.structure or (), () if has_targets else arguments.name or (),
        (arguments.registration, arguments.invert_registration), arguments.frame, TrackSettings(**given),
    )  # fmt: skip

    def run_job(progress: Progress) -> None:
        keep_freed_memory()
        tune_interpreter_for_threads()
        organs, notes = job(progress)
        write_report(result)
        print_table(*organ_table(organs))
        for warning in (*notes, *warnings_of(organs)):
            print(f"Warning: {warning}", file=sys.stderr)

    return run_job


def _jobs(arguments: argparse.Namespace, stored: list[str]) -> list[dict[str, Any]]:
    """The arguments that differ between the targets."""
    jobs: list[dict[str, Any]]
    if arguments.seed and arguments.mask is not None and (arguments.structure or not arguments.organ):
        raise InputError("--seed", "a target comes from a seed or from a mask", "Give one, or --organ for the mask")
    if arguments.organ and not arguments.seed and not arguments.structure:
        return []
    if arguments.mask is not None and not arguments.seed:
        jobs = [{"mask": arguments.mask, "structure": structure} for structure in arguments.structure or [None]]
    elif arguments.structure:
        raise InputError("--structure", "it picks from a mask, and there is none", "Give --mask, or leave it out")
    elif arguments.seed is None:
        return [{"name": name} for name in arguments.name or stored or [None]]
    else:
        jobs = [{"seed": _numbers(seed, "--seed", 3)} for seed in arguments.seed]
    names = arguments.name
    if names is None and arguments.seed and len(jobs) > 1:
        names = [f"GTV{number + 1}" for number in range(len(jobs))]
    if names is None:
        return jobs
    if len(names) != len(jobs) or len({name.strip().casefold() for name in names}) < len(names):
        raise InputError("--name", f"{len(jobs)} target(s) need as many different names", "Give one for each")
    return [{**job, "name": name} for job, name in zip(jobs, names, strict=True)]


def _corrections(words: Sequence[str], count: int) -> dict[str, str | None]:
    """A later word overrules an earlier one, but a second mask for one frame is refused."""
    corrections: dict[str, str | None] = {}
    for word in words:
        place, _, path = word.partition("=")
        if word.strip().casefold() == "none":
            corrections = dict.fromkeys(["reference", *map(str, range(count))])
        elif path.strip():
            place = str(int(place)) if place.strip().isdecimal() else place
            if "none" not in (path.strip().casefold(), (corrections.get(place) or "none").strip().casefold()):
                raise InputError("--correct", f"{place} is given 2 masks, but takes one", "Give each frame once")
            corrections[place] = os.path.expanduser(path)  # the shell does not, after a number and =
        else:
            raise InputError("--correct", f"{word!r} is not a frame and a mask", "Write it like --correct 3=gtv.nrrd")
    return corrections


def _numbers(text: str, flag: str, count: int) -> list[float]:
    """Numbers as people paste them: in brackets, with spaces, or with semicolons and decimal commas."""
    plain = text.replace("\N{MINUS SIGN}", "-").strip("()[] ")
    plain = plain.replace(",", ".") if ";" in plain else plain
    try:
        numbers = [float(part) for part in re.split(r"\s*[,;]\s*|\s+", plain)]
    except ValueError:
        numbers = []
    if len(numbers) != count:
        example = ",".join(("-42.5", "10", "31", "0", "55", "80")[:count])
        raise InputError(flag, f"{text!r} is not {count} numbers", f"Write it like {flag}={example}")
    return numbers
