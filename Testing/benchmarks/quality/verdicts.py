"""How many wrong frames the verdicts flag, and how many good ones, on phantoms with faults put in."""

import argparse
import collections
import dataclasses
import time

from Testing.benchmarks.quality.faults import FaultyScan
from TR4DMRILib.analysis.quality.checker import QualityChecker
from TR4DMRILib.core.parallel import single_threaded_blas

WRONG_MM = 3.0
CALIBRATION_SEEDS = (0, 1, 2)
"""The limits were set on these. The default seeds played no part in that."""
ARTEFACTS = ("ghost", "wrap", "cough", "other anatomy")


def judged(seed):
    """For each frame its fault, true error, record, and the processor time of its checks."""
    for reconstruction, trials in FaultyScan(seed).runs():
        checker, rows = QualityChecker(reconstruction), []
        for trial in trials:
            start = time.thread_time()
            rows.append((trial.fault, trial.error_mm, checker.measure(trial.frame), time.thread_time() - start))
        shortened = dataclasses.replace(reconstruction, times_s=reconstruction.times_s[: len(rows)])
        records = QualityChecker(shortened).records([metrics for _, _, metrics, _ in rows])
        for (fault, error_mm, _, seconds), record in zip(rows, records, strict=True):
            yield fault, error_mm, record, seconds


def share(flags):
    return f"{sum(flags)} of {len(flags)} ({sum(flags) / len(flags):.1%})" if flags else "no such frames"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[3, 4, 5])
    flags, times = collections.defaultdict(lambda: ([], [])), []
    with single_threaded_blas():
        for seed in parser.parse_args().seeds:
            for fault, error_mm, record, seconds in judged(seed):
                wrong, flagged = error_mm > WRONG_MM, record.verdict != "pass"
                for group in (fault, "All", *(() if fault in ARTEFACTS else ("All with sound input",))):
                    flags[group][wrong].append(flagged)
                times.append(seconds)
                if wrong != flagged:
                    print(
                        f"seed {seed}, {fault}, {error_mm:.1f} mm: {record.verdict}.", *record.reasons[:1], flush=True
                    )
    print(f"\n| Fault | Flagged, of frames over {WRONG_MM:g} mm | Flagged, of the rest |\n|---|---|---|")
    for group in sorted(flags, key=lambda group: group.startswith("All")):
        print(f"| {group} | {share(flags[group][True])} | {share(flags[group][False])} |")
    print(f"\nChecks take {sorted(times)[len(times) // 2]:.3f} s of one core for the median frame.")


if __name__ == "__main__":
    main()
