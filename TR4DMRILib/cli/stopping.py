"""A request to end, from a scheduler or a closed terminal, clears up as Ctrl-C does."""

from __future__ import annotations

import contextlib
import signal
import threading
from collections.abc import Iterator

_REQUESTS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]


@contextlib.contextmanager
def interrupted_by_signals() -> Iterator[None]:
    """A signal that is ignored, as under ``nohup``, or that the calling program handles, is left so."""
    is_main = threading.current_thread() is threading.main_thread()
    taken = [number for number in _REQUESTS if is_main and signal.getsignal(number) == signal.SIG_DFL]
    is_stopping = False

    def interrupt(*_: object) -> None:
        nonlocal is_stopping
        if not is_stopping:  # `timeout` sends two, and the second must not cut the clearing short
            is_stopping = True
            raise KeyboardInterrupt

    for number in taken:
        signal.signal(number, interrupt)
    try:
        yield
    finally:
        for number in taken:
            signal.signal(number, signal.SIG_DFL)
