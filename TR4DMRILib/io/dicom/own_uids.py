"""UIDs of exported images that tell which image of which result they are.

A structure set from any planning system lists the UIDs of the images that it was drawn on, and nothing else of them.
Ours are UUIDs of version 8 under the root 2.25: 56 random bits, 16 for the image, 16 for the result, and a checksum.
"""

from __future__ import annotations

import hashlib
import json
import re
import secrets
from collections.abc import Mapping
from typing import Any

_STILL = ("reference", "mid-position")


def own_uid(image: str | int, record: Mapping[str, Any]) -> str:
    """A new UID for a slice of ``reference``, ``mid-position`` or a frame, of the result with that record."""
    code = _STILL.index(image) if isinstance(image, str) else min(image + len(_STILL), 0xFFFF)
    drawn = secrets.token_bytes(8)
    head = drawn[:6] + bytes([0x80 | drawn[6] & 0x0F, code >> 8, 0x80 | drawn[7] & 0x0F, code & 0xFF]) + _mark(record)
    return f"2.25.{int.from_bytes(head + hashlib.sha256(head).digest()[:4])}"


def image_of(uid: str, record: Mapping[str, Any]) -> tuple[str | int, bool] | None:
    """The image that one of our UIDs stands for, and whether it is of this result. None for any other UID."""
    if not re.fullmatch(r"2\.25\.[0-9]{1,39}", uid) or int(uid[5:]) >> 128:
        return None
    raw = int(uid[5:]).to_bytes(16)
    if hashlib.sha256(raw[:12]).digest()[:4] != raw[12:]:
        return None
    code = raw[7] << 8 | raw[9]
    return (_STILL[code] if code < len(_STILL) else code - len(_STILL)), raw[10:12] == _mark(record)


def _mark(record: Mapping[str, Any]) -> bytes:
    made_from = [record.get("method"), record.get("inputs"), record.get("settings"), len(record["frames"])]
    return hashlib.sha256(json.dumps(made_from, sort_keys=True).encode()).digest()[:2]
