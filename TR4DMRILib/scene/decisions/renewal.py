"""Keeps a result's organs, margins, doses and comparison in line with its folder and its targets."""

from __future__ import annotations

import contextlib
import functools
import itertools
from collections.abc import Sequence

import slicer

from TR4DMRILib.analysis.dose.doses import read_doses
from TR4DMRILib.analysis.margins.tables import read_margins
from TR4DMRILib.analysis.organs.organs import read_organs
from TR4DMRILib.core.errors import Cancelled, InputError
from TR4DMRILib.io.result.reader import Result
from TR4DMRILib.scene import tree
from TR4DMRILib.scene.decisions import kept
from TR4DMRILib.scene.decisions.doses import DoseNodes, prepare_dose
from TR4DMRILib.scene.decisions.fractions import ComparisonNodes
from TR4DMRILib.scene.decisions.margins import MarginNodes, margins_of, prepare_margins
from TR4DMRILib.scene.decisions.organs import OrganNodes, follow_motion, organs_of, prepare_organs, renew_distances
from TR4DMRILib.scene.job import Steps
from TR4DMRILib.scene.results.nodes import ResultNodes, results_in
from TR4DMRILib.scene.review.marks import show_marks


def prepare_decisions(result: Result, nodes: ResultNodes | None = None) -> Steps[list[kept.Change]]:
    """Read what the folder has and ``nodes`` lack. What was edited in the scene stays."""
    organs = read_organs(result)
    changes: list[kept.Change] = []
    for kind, prepare, stored in (
        (OrganNodes, prepare_organs, {kept.ORGANS: organs} if organs else {}),
        (MarginNodes, prepare_margins, {each.name: [each] for each in read_margins(result)}),
        (DoseNodes, prepare_dose, {each.name: [each] for each in read_doses(result)}),
    ):
        shown = {} if nodes is None else kept.kept_of(kind, nodes)
        changes += [functools.partial(_drop, each) for name, each in shown.items() if name not in stored]
        for name, own in stored.items():
            if name not in shown or not (shown[name].is_edited or kept.is_whole_copy(shown[name], own)):
                changes.append((yield from prepare(*own)))  # type: ignore[operator]
    return changes


def _drop(gone: kept.KeptNodes, nodes: ResultNodes) -> Steps[None]:
    return kept.drop(gone)


def apply_changes(nodes: ResultNodes, changes: Sequence[kept.Change]) -> Steps[None]:
    """The user may delete the result, or close the scene, between any two steps."""
    steps, is_done = itertools.chain.from_iterable(change(nodes) for change in changes), False
    while not is_done:
        if nodes.scene is None or not nodes.scene.IsNodePresent(nodes.browser):
            raise Cancelled
        # Each change of the browser would have Slicer renew all its proxies, and draw the organs again.
        with tree.all_or_nothing(nodes.scene), slicer.util.NodeModify(nodes.browser):
            is_done = next(steps, StopIteration) is StopIteration
            if changes:
                show_marks(nodes)
        if not is_done:
            yield None
    renew(nodes)


def renew(nodes: ResultNodes) -> None:
    """After any change of a result's targets, and once its scene is opened."""
    if (organs := organs_of(nodes)) is not None:
        follow_motion(organs)
        with contextlib.suppress(InputError):  # without the folder, they stay as they are
            renew_distances(organs, nodes.result)
    mark_outdated(nodes)


def mark_outdated(nodes: ResultNodes) -> None:
    """Any result's comparison may take this one in."""
    owners = [(kind, nodes) for kind in (OrganNodes, MarginNodes, DoseNodes)]
    for kind, owner in [*owners, *((ComparisonNodes, each) for each in results_in(nodes.scene))]:
        for each in kept.kept_of(kind, owner).values():
            kept.mark(each)


def check_organs(nodes: ResultNodes) -> None:
    """All work is done on the folder, so refuse organs that the scene shows otherwise."""
    if (organs := organs_of(nodes)) is not None and organs.is_edited:
        cause = "they were edited in the scene, and the result's folder does not hold those changes"
        raise InputError("Organs", cause, "Track the organs again")


def check_unedited(nodes: ResultNodes) -> None:
    """The same for all that an export takes."""
    check_organs(nodes)
    for name, margins in margins_of(nodes).items():
        if margins.is_edited:
            cause = "a PTV of its table of margins was edited by hand, which is not exported"
            raise InputError(name, cause, "Work out the margins again")
