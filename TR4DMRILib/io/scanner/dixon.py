"""Which image of a Dixon scan a series is, in the words of Siemens, Philips and GE."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

PREFERRED = ("water", "in_phase", "opposed_phase")
"""The images that show the anatomy, best first. Fat does not: a tumour has no signal in it."""
TYPES = (*PREFERRED, "fat")

_IMAGE_TYPES = {
    **dict.fromkeys(("W", "WATER"), "water"),
    **dict.fromkeys(("F", "FAT"), "fat"),
    **dict.fromkeys(("IP", "IN_PHASE"), "in_phase"),
    **dict.fromkeys(("OP", "OPP_PHASE", "OUT_PHASE", "OUT_OF_PHASE"), "opposed_phase"),
}
_WORDS = {
    "water": r"w|water",
    "fat": r"f|fat(?![ _-]?(?:sat|sup|frac))",
    "in_phase": r"in[ _-]?phase|in|ip",
    "opposed_phase": r"(?:out|opp|opposed|out[ _-]of)[ _-]?phase|opp|out|op",
}
_WORD = "|".join(f"(?P<{name}>{pattern})" for name, pattern in _WORDS.items())
# GE puts the word first, as in "Ph1/WATER: LAVA"; Siemens and Philips last, but for marks of filters and time.
_FIRST = re.compile(rf"(?:^|/)(?:{_WORD})(?:(?P<colon>:)|[ _])", re.IGNORECASE)
_LAST = re.compile(rf"(?:^|[ _-])(?:{_WORD})(?=(?:[ _](?:ND|DIS[23]D|TT=[\d.]+s|[et]?[\d.*]+))*$)", re.IGNORECASE)
_METHOD = re.compile(r"dixon|flex|ideal", re.IGNORECASE)


def of_image_type(words: Iterable[str]) -> str:
    """One of `TYPES`, or empty."""
    found = {_IMAGE_TYPES[word] for word in words if word in _IMAGE_TYPES}
    return found.pop() if len(found) == 1 else ""


def of_descriptions(descriptions: Sequence[str]) -> list[str]:
    """The type that each description names, or empty.

    An ending such as "_in" may mean inhale. So it counts only with the method's name, or beside a description that
    is the same but for another of these words.
    """
    read = [_read(description) for description in descriptions]
    siblings: dict[str, set[str]] = {}
    for kind, stem, _ in read:
        siblings.setdefault(stem, set()).add(kind)
    return [kind if is_plain or len(siblings[stem] - {""}) > 1 else "" for kind, stem, is_plain in read]


def _read(description: str) -> tuple[str, str, bool]:
    """The type, the description without it and without numbers, and whether the type is beyond doubt."""
    found = _LAST.search(description) or _FIRST.search(description)
    if not found:
        return "", description, False
    kind = next(name for name in _WORDS if found[name])
    stem = re.sub(r"[\d.]+", "", description[: found.start()] + description[found.end() :])
    is_plain = bool(found.groupdict().get("colon") or _METHOD.search(description))
    if found[kind].lower() == "out" and not is_plain:  # beside "in", it is as likely a breath
        return "", description, False
    return kind, stem, is_plain
