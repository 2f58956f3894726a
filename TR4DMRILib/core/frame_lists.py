"""Frame numbers, and lists of them as people write them, such as 0,4,10-19."""

from __future__ import annotations

import itertools
import operator
import re
from collections.abc import Iterable, Mapping

from TR4DMRILib.core.errors import InputError, wrong_type


class NoSuchFrame(InputError, IndexError):
    """A frame number that is out of range."""


def frame_number(frame: int, count: int) -> int:
    """One of ``count`` frames, counted from 0. A negative number counts from the end."""
    try:
        return range(count)[operator.index(frame)]
    except TypeError:
        raise wrong_type("frame", frame, "a whole number") from None
    except IndexError:
        raise NoSuchFrame("frame", f"there is no frame {frame}", f"Use 0 to {count - 1}") from None


def listed_frames(setting: str, text: str, count: int, words: Mapping[str, Iterable[int]]) -> list[int]:
    """The rising numbers that a text names, of ``count`` frames. ``words`` may stand among the numbers."""
    numbers: set[int] = set()
    plain = re.sub(r"\s*[-\N{EN DASH}]\s*", "-", text.strip().lower())
    for part in re.split(r"[\s,;]+", plain.strip(",;")):
        if part in words:
            numbers.update(words[part])
        elif span := re.fullmatch(r"(\d{1,9})(?:-(\d{1,9}))?", part):
            first, last = int(span[1]), int(span[2] or span[1])
            if not first <= last < count:
                raise InputError(setting, f"the result has no frames {part}", f"Use 0 to {count - 1}, rising")
            numbers.update(range(first, last + 1))
        else:
            raise InputError(setting, f"{text!r} is not a list of frames", f"Use {', '.join(words)} or 0,4,10-19")
    return sorted(numbers)


def frames_in_words(frames: Iterable[int]) -> str:
    """Rising numbers as `listed_frames` reads them."""
    runs = [[frame for _, frame in run] for _, run in itertools.groupby(enumerate(frames), lambda at: at[1] - at[0])]
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
