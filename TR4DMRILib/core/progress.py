"""Progress reports and cooperative cancelling for long work."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import TypeVar

from TR4DMRILib.core.errors import Cancelled, wrong_type

T = TypeVar("T")


@dataclass(frozen=True)
class Progress:
    """Passed down through long work. ``Progress()`` is silent and never cancels.

    ``on_update`` gets the share of the whole job that is done (0 to 1) and the present step's name.
    ``is_cancelled`` is asked at every update.
    """

    on_update: Callable[[float, str], None] | None = None
    is_cancelled: Callable[[], bool] | None = None
    _start: float = field(default=0.0, repr=False)
    _width: float = field(default=1.0, repr=False)

    def __post_init__(self) -> None:
        for name in ("on_update", "is_cancelled"):
            if not ((given := getattr(self, name)) is None or callable(given)):
                raise wrong_type(name, given, "a function")

    def update(self, fraction: float, step: str) -> None:
        """Report how much of this part is done, or raise `Cancelled`."""
        if self.is_cancelled is not None and self.is_cancelled():
            raise Cancelled
        if self.on_update is not None:
            self.on_update(self._start + self._width * min(max(fraction, 0.0), 1.0), step)

    def part(self, start: float, stop: float) -> Progress:
        """The progress of a step that fills ``start`` to ``stop`` of this one."""
        return replace(self, _start=self._start + self._width * start, _width=self._width * (stop - start))

    def over(self, items: Iterable[T], count: int, step: str) -> Iterator[T]:
        """Yield ``count`` items, reporting as each is done."""
        self.update(0.0, step)
        for done, item in enumerate(items, start=1):
            yield item
            self.update(done / max(count, 1), step)


SILENT = Progress()
