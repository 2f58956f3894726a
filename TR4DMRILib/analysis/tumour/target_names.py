"""Targets' names are users' text. This turns them into file names that every file system keeps apart."""

from __future__ import annotations

import re
import unicodedata
import urllib.parse

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.io.disk import WINDOWS_DEVICE

_LONGEST = 64  # DICOM's limit for a structure's name
_LONGEST_STEM_BYTES = 180
_UNSAFE = re.compile(rf'[<>:"/\\|?*%]|^\.|\.$|^(?={WINDOWS_DEVICE}).', re.IGNORECASE)


def checked_name(name: str) -> str:
    """The name without outer spaces and with accents composed, or an `InputError`."""
    clean = unicodedata.normalize("NFC", str(name)).strip()
    if not clean or any(unicodedata.category(letter) in ("Cc", "Cs", "Zl", "Zp") for letter in clean):
        raise InputError("name", "it is empty or holds a control character", "Give the target a name such as GTV")
    if len(clean) > _LONGEST or len(stem_of(clean).encode()) > _LONGEST_STEM_BYTES:
        raise InputError("name", "it is too long", f"Shorten it; {_LONGEST} plain letters fit")
    return clean


def volume_name(kind: str, target: str) -> str:
    """What a target's ITV or PTV is called: ITVp for GTVp, and ITV_Node for Node."""
    return f"{kind}{target[3:]}" if target.upper().startswith("GTV") else f"{kind}_{target}"


def stem_of(name: str) -> str:
    """The name itself where that is safe; otherwise the unsafe characters are written as in a URL."""
    return _UNSAFE.sub(lambda match: f"%{ord(match[0]):02X}", name)


def name_of(stem: str) -> str:
    return unicodedata.normalize("NFC", urllib.parse.unquote(stem))
