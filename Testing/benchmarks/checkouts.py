"""One command on one file, by this version and by a checkout of another."""

import os
import shutil
import sys
from pathlib import Path

from Testing.benchmarks.process_cost import cost_of
from Testing.benchmarks.studies import add_scratch
from TR4DMRILib.io.result.reader import Result

HERE = Path(__file__).resolve().parents[2]


def add_checkouts(parser):
    add_scratch(parser)
    parser.add_argument("--beside", type=Path, help="a checkout of another version, which is run on the same file")


def run_each(command, raw, flags, beside):
    """Prints what each version's run costs, and returns their results by name. These stay beside ``raw``."""
    costs, results, raw = {}, {}, raw.resolve()
    for name, checkout in {"beside": beside and beside.resolve(), "this version": HERE}.items():
        if checkout is None:
            continue
        out = raw.with_name(f"{raw.stem}-{name.split()[0]}")
        shutil.rmtree(out, ignore_errors=True)
        words = [sys.executable, "-m", "TR4DMRILib", command, raw, "--out", out, "--progress", "none", *flags]
        costs[name] = cost = cost_of(words, cwd=checkout, env=os.environ | {"PYTHONPATH": str(checkout)})
        print(f"{name}: {cost.processor_s:.0f} s of processor time in {cost.seconds:.0f} s", end="")
        print(f"; peak memory {cost.peak_gb:.2f} GB", flush=True)
        results[name] = Result(out)
    if beside:
        other, own = costs.values()
        print(f"over the other checkout: processor time {own.processor_s / other.processor_s:.2f}", end="")
        print(f", peak memory {own.peak_gb / other.peak_gb:.2f}", flush=True)
    return results
