"""A result has one current structure, on which every tool acts: a tracked target, or the one that is being outlined."""

from __future__ import annotations

import itertools
from typing import Any

from TR4DMRILib.scene.results.nodes import PREFIX, TARGET, ResultNodes
from TR4DMRILib.scene.targets import drafts
from TR4DMRILib.scene.targets.nodes import TargetNodes, chosen_target, targets_of

_OUTLINING, _NAME = PREFIX + "Outlining", PREFIX + "DraftName"


def is_outlining(nodes: ResultNodes) -> bool:
    """Whether the current structure is a new one. A scene that does not say so has it if it has a draft."""
    said = nodes.browser.GetAttribute(_OUTLINING)
    has_draft = nodes.draft is not None and not drafts.is_aside(nodes)
    return not nodes.parts("target") or (has_draft if said is None else said == "1")


def current_target(nodes: ResultNodes) -> TargetNodes | None:
    return None if is_outlining(nodes) else chosen_target(nodes)


def choose_structure(nodes: ResultNodes, name: str | None) -> None:
    """Turn to a tracked target or, with None, to the new structure."""
    nodes.browser.SetAttribute(_OUTLINING, "1" if name is None else "0")
    if name is not None:
        nodes.browser.SetAttribute(TARGET, name)


def current_contour(nodes: ResultNodes) -> Any:
    """The current structure's segmentation, if it has one yet."""
    target = current_target(nodes)
    return target.contour if target else None if drafts.is_aside(nodes) else nodes.draft


def draft_name(nodes: ResultNodes) -> str:
    """What the new structure is called: as the user said, or else by the first free name."""
    taken = {name.casefold() for name in targets_of(nodes)}
    usual = itertools.chain(["GTV"], (f"GTV{number}" for number in itertools.count(2)))
    return given_name(nodes).strip() or next(name for name in usual if name.casefold() not in taken)


def given_name(nodes: ResultNodes) -> str:
    return nodes.browser.GetAttribute(_NAME) or ""


def name_draft(nodes: ResultNodes, name: str | None) -> None:
    nodes.browser.SetAttribute(_NAME, name or None)
