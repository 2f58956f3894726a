"""Long work in short steps, so that a window can go on drawing between them and a script can simply wait."""

from __future__ import annotations

import functools
import time
from collections.abc import Callable, Generator
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, Generic, TypeVar

from TR4DMRILib.core.errors import Cancelled
from TR4DMRILib.core.progress import SILENT, Progress

T = TypeVar("T")

#: Work that yields after each short step: True if it is only waiting, else None. It returns its outcome.
Steps = Generator[bool | None, None, T]

_TURN_S = 0.05
_PAUSE_S = 0.02
_ESTIMATE_AFTER_S = 2.0


class Job(Generic[T]):
    """Work that advances while `poll` or `wait` is called. ``fraction`` and ``step`` tell how far it is."""

    def __init__(self, steps: Callable[[Progress], Steps[T]], progress: Progress = SILENT) -> None:
        self.fraction = 0.0
        self.step = ""
        self.done = False
        self.cancelled = False
        self._listener = progress
        self._step_began = (time.monotonic(), 0.0)
        self._seconds_in_all: float | None = None
        self._error: BaseException | None = None
        self._steps = steps(Progress(self._record, lambda: self.cancelled))

    def poll(self) -> bool:
        """Work for a few hundredths of a second, and tell whether the job has ended."""
        self._advance()
        return self.done

    def wait(self) -> T:
        """Work to the end. Returns the outcome, or raises the failure or `Cancelled`."""
        while not self.done:
            try:
                if self._advance():
                    time.sleep(_PAUSE_S)
            except KeyboardInterrupt:
                self.cancel()
        if self._error is not None:
            raise self._error
        return self._outcome

    def cancel(self) -> None:
        """Ask the job to stop. It cleans up during the next calls of `poll` or `wait`."""
        self.cancelled = True

    @property
    def seconds_left(self) -> float | None:
        """The time to the end at the present step's pace, or None until there is one."""
        return None if self._seconds_in_all is None else self._seconds_in_all * (1 - self.fraction)

    def _advance(self) -> bool:
        """Take one turn. True if the work is waiting for something else."""
        until = time.monotonic() + _TURN_S
        try:
            while not self.done and time.monotonic() < until:
                if next(self._steps):
                    return True
        except StopIteration as end:
            self._outcome, self.done = end.value, True
        except KeyboardInterrupt:
            self._error, self.done = Cancelled(), True
        except Exception as error:
            self._error, self.done = error, True
        return False

    def _record(self, fraction: float, step: str) -> None:
        now = time.monotonic()
        since, start = self._step_began
        if step != self.step:
            self._step_began = (now, fraction)
        elif fraction > max(self.fraction, start) and now - since > _ESTIMATE_AFTER_S:
            self._seconds_in_all = (now - since) / (fraction - start)
        self.fraction, self.step = fraction, step
        self._listener.update(fraction, step)


def in_thread(work: Callable[[], T]) -> Steps[T]:
    """For work that touches no node and cannot be split. Slicer's idle window starves threads, so each step waits."""
    with ThreadPoolExecutor(1) as pool:
        outcome = pool.submit(work)
        while not wait([outcome], _TURN_S).done:
            yield None
    return outcome.result()


class _BoundWork(Generic[T]):
    def __init__(self, steps: Callable[..., Steps[T]], owner: object) -> None:
        self.steps: Callable[..., Steps[T]] = functools.partial(steps, owner)
        functools.update_wrapper(self, steps.__get__(owner))

    def start(self, *args: Any, progress: Progress = SILENT, **kwargs: Any) -> Job[T]:
        """Return at once, with the `Job`."""
        return Job(lambda own: self.steps(*args, progress=own, **kwargs), progress)

    def __call__(self, *args: Any, **kwargs: Any) -> T:
        return self.start(*args, **kwargs).wait()


class long_work(Generic[T]):
    """Decorates a method written as `Steps`: ``method(...)`` waits for it, and ``method.start(...)`` gives a `Job`."""

    def __init__(self, steps: Callable[..., Steps[T]]) -> None:
        self._steps = steps
        self.__doc__ = steps.__doc__

    def __get__(self, owner: object, kind: type) -> _BoundWork[T]:
        return _BoundWork(self._steps, kind if owner is None else owner)
