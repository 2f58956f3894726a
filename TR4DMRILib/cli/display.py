"""Progress on the terminal, or as JSON lines for a program that runs the command."""

from __future__ import annotations

import argparse
import contextlib
import json
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

from TR4DMRILib.core.progress import Progress

Listener = Callable[[float, str], None]


def add_progress_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("progress")
    group.add_argument(
        "--progress",
        choices=("auto", "json", "none"),
        default="auto",
        help="on standard error: a bar or plain lines (auto), one JSON object a line, or nothing",
    )
    group.add_argument("--cancel-file", type=Path, metavar="PATH", help="stop cleanly as soon as this file exists")


@contextlib.contextmanager
def shown_progress(arguments: argparse.Namespace) -> Iterator[Progress]:
    """The `Progress` that the command's flags ask for."""
    listener: Listener | None = None
    with contextlib.ExitStack() as stack:
        if arguments.progress == "json":
            listener = _print_json
        elif arguments.progress == "auto":
            listener = _bar(stack) if sys.stderr.isatty() else _lines()
        yield Progress(listener, arguments.cancel_file.exists if arguments.cancel_file else None)


def _print_json(fraction: float, step: str) -> None:
    print(json.dumps({"progress": round(fraction, 4), "step": step}), file=sys.stderr, flush=True)


def _lines() -> Listener:
    """One line for each new step or further tenth."""
    last: tuple[int, str] | None = None

    def show(fraction: float, step: str) -> None:
        nonlocal last
        if last != (int(fraction * 10), step):
            last = (int(fraction * 10), step)
            print(f"{fraction:4.0%} {step}", file=sys.stderr, flush=True)

    return show


def _bar(stack: contextlib.ExitStack) -> Listener:
    try:
        from tqdm import tqdm
    except ImportError:
        return _lines()
    bar = None

    def show(fraction: float, step: str) -> None:
        nonlocal bar
        if bar is None:
            layout = "{percentage:3.0f}% |{bar:30}| {elapsed}<{remaining} {desc}"
            bar = stack.enter_context(tqdm(total=1000, bar_format=layout, leave=False))
        bar.set_description_str(step, refresh=False)
        bar.update(round(fraction * 1000) - bar.n)
        if fraction >= 1:  # make way for what the command prints
            bar.close()
            bar = None

    return show
