"""Time, size and memory at clinical size, beside another checkout. Run it on an idle Linux machine."""

import argparse
import collections
import json
import os
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np

import TR4DMRILib as tr
from Testing.benchmarks.process_cost import cost_of
from Testing.benchmarks.speed.scaling import scaling
from Testing.benchmarks.studies import add_scratch, study_on_disk
from TR4DMRILib.analysis.quality import checker, survey
from TR4DMRILib.imaging.photometry import signal_levels
from TR4DMRILib.io.result import uncertainty
from TR4DMRILib.phantom.settings import PhantomSettings

HERE = Path(__file__).resolve().parents[3]
PARTS = ("work", "whole", "pair", "frames", "uncertainty", "live", "compiling", "scaling", "numpy", "dicom")
SHORT_SCAN = "--last-frame=15"


def python(checkout, *words, cores=None, skip=0, **environment):
    """Seconds, processor seconds, peak gigabytes and output of Python with a checkout's library."""
    allowed = sorted(os.sched_getaffinity(0))[skip:][:cores]
    return cost_of(
        [sys.executable, *words], cwd=checkout, env=os.environ | environment | {"PYTHONPATH": str(checkout)},
        stdout=subprocess.PIPE, preexec_fn=lambda: os.sched_setaffinity(0, allowed),
    )  # fmt: skip


def whole_process(checkout, folder, out, *flags, **options):
    """As `python`, of ``tr4dmri reconstruct`` with T2, and last the gigabytes written."""
    inputs = ["--bh", folder / "bh.nii.gz", "--fb", folder / "fb.nii.gz", "--t2", *sorted(folder.glob("t2_*.nii.gz"))]
    shutil.rmtree(out, ignore_errors=True)
    os.sync()  # or the run before would still be on its way to the disk
    command = ["-m", "TR4DMRILib", "reconstruct", *inputs, "--out", out, "--progress", "none", *flags]
    *use, _ = python(checkout, *command, **options)
    return *use, sum(path.stat().st_size for path in out.iterdir()) / 1e9


def whole(folder, out, beside, repeats):
    """The runs take turns, forwards and back, so that a slow spell, or the wake of a large result, falls on all."""
    runs = {"beside": (beside, (), 2)} if beside else {}
    for name, flags in (("full", ()), ("compact", ("--compact",))):
        runs |= {name: (HERE, flags, 2), f"{name}, one core": (HERE, flags, 1)}
    found = collections.defaultdict(list)
    for repeat in range(repeats):
        for name, (checkout, flags, cores) in list(runs.items())[:: (-1) ** repeat]:
            found[name].append(whole_process(checkout, folder, out, *flags, cores=cores))
    middle = {name: np.median(rows, axis=0) for name, rows in found.items()}
    for name, (seconds, processor, memory, size) in middle.items():
        each = ", ".join(f"{row[0]:.1f}" for row in found[name])
        print(f"{name}: {seconds:.1f} s ({each}), processor {processor:.1f} s, {memory:.2f} GB, {size:.3f} GB written")
    for name in ("full", "compact"):
        print(f"{name}: two cores are {middle[f'{name}, one core'][0] / middle[name][0]:.2f} times as fast as one")
        if beside:
            speed, *_, size = middle["beside"] / middle[name]
            print(f"{name}: {speed:.2f} times as fast as the other checkout, and 1/{size:.1f} of the size")


def pair(folder, out):
    """What the computer's second core is worth: two compact runs side by side, each on its own core, against one."""
    alone = whole_process(HERE, folder, out / "0", "--compact", cores=1)[0]
    with ThreadPoolExecutor(2) as pool:
        runs = [pool.submit(whole_process, HERE, folder, out / str(n), "--compact", cores=1, skip=n) for n in (0, 1)]
    print(f"two runs side by side get {sum(alone / run.result()[0] for run in runs):.2f} times as much done as one")


def frames(folder, out):
    """How far the frames of a compact run are from those of a full one."""
    whole_process(HERE, folder, out / "full")
    whole_process(HERE, folder, out / "compact", "--compact")
    for name in ("t1", "t2"):
        full, compact = (tr.Result(out / kind).series(name) for kind in ("full", "compact"))
        air, tissue = signal_levels(full[0].array)
        worst = max(np.sqrt(np.mean((a.array - b.array) ** 2)) for a, b in zip(full, compact, strict=True))
        print(f"{name}: the worst compact frame is {100 * worst / (tissue - air):.4f}% of the tissue signal off, RMS")


def uncertainty_share(folder, out):
    """The processor time of what only the uncertainty needs, as a share of a compact run's, which is the quicker."""
    spent = []

    def timed(owner, name):
        function = getattr(owner, name)

        def call(*arguments):
            start = time.thread_time()
            outcome = function(*arguments)
            spent.append(time.thread_time() - start)
            return outcome

        return mock.patch.object(owner, name, call)

    t2, start = sorted(folder.glob("t2_*.nii.gz")), time.process_time()
    with timed(checker, "radii"), timed(survey.OutOfView, "everywhere"), timed(uncertainty, "encoded"):
        tr.reconstruct(folder / "bh.nii.gz", folder / "fb.nii.gz", t2, out=out, compact=True)
    print(f"uncertainty: {sum(spent):.2f} s, {sum(spent) / (time.process_time() - start):.1%} of the processor time")


def live(name, checkout, study, folder, warm):
    """Frames come back to back, which leaves the tracker less time to learn than a scan does."""
    targets = dict(zip("abc", study.torso.tumour_centres(study.bh_state).tolist(), strict=True))
    found = json.loads(python(checkout, Path(__file__).with_name("live.py"), folder, warm, json.dumps(targets))[-1])
    truth = [study.torso.tumour_centres(state) for state in study.states[warm:]]
    errors = np.linalg.norm(np.subtract(found["positions"], truth), axis=2)
    median, slow = np.percentile(found["seconds"], (50, 95))
    print(f"{name}, live after {warm} frames: median {median:.3f} s, 95th percentile {slow:.3f} s,", end=" ")
    print(f"error {errors.mean():.2f} mm, at most {errors.max():.2f}")
    if found["radii"]:
        further, within = np.percentile(found["further"], 95), np.mean(errors <= found["radii"])
        print(f"  its uncertainty takes {further:.3f} s more at the 95th percentile, and holds {within:.0%} of errors")


def processor_times(title, runs, repeats):
    """``runs`` are functions by name, which take turns. Each is compared with the first."""
    seconds = np.median([[run()[1] for run in runs.values()] for _ in range(repeats)], axis=0)
    for name, each in zip(runs, seconds, strict=True):
        print(f"{title}, {name}: processor {each:.1f} s, {each / seconds[0]:.2f} of the first row")


def main_job(folder, out, checkouts, repeats):
    """All frames with T2, checks and report, compact."""
    runs = {name: partial(whole_process, checkout, folder, out, "--compact") for name, checkout in checkouts.items()}
    processor_times("80 frames, compact", runs, repeats)


def compiling(folder, out, checkouts, repeats):
    """What the first run after installing takes longer."""

    def longer(checkout):
        shutil.rmtree(out / "cache", ignore_errors=True)
        run = partial(whole_process, checkout, folder, out / "result", "--last-frame=1", NUMBA_CACHE_DIR=out / "cache")
        return np.subtract(run(), run())

    processor_times("compiling", {name: partial(longer, checkout) for name, checkout in checkouts.items()}, repeats)


def without_numba(folder, out, checkouts, repeats):
    """16 frames with T2, checks and report."""
    runs = {name: partial(whole_process, checkout, folder, out, SHORT_SCAN) for name, checkout in checkouts.items()}
    runs["this version without numba"] = partial(runs["this version"], TR4DMRI_KERNELS="numpy")
    processor_times("16 frames", runs, repeats)


def dicom_export(folder, out, checkouts, repeats):
    """Each checkout exports its own full result of 16 frames, with T1, T2, motion and mid-position."""

    def export(name, *flags):
        shutil.rmtree(out / "dicom", ignore_errors=True)
        words = ["export", out / name, "--format", "dicom", "--out", out / "dicom", "--progress", "none", *flags]
        return python(checkouts[name], "-m", "TR4DMRILib", *words)

    for name, checkout in checkouts.items():
        whole_process(checkout, folder, out / name, SHORT_SCAN)
        export(name, "--frames=0")  # which compiles what only an export needs
    processor_times("DICOM export", {name: partial(export, name) for name in checkouts}, repeats)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--beside", type=Path, help="a checkout of another version")
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--seed", type=int, default=7)
    add_scratch(parser)
    arguments = parser.parse_args()
    scratch, beside = arguments.scratch.resolve(), arguments.beside and arguments.beside.resolve()
    study, folder = study_on_disk(scratch, PhantomSettings(seed=arguments.seed))
    out = scratch / "result"
    checkouts = ({"beside": beside} if beside else {}) | {"this version": HERE}
    jobs = {
        "work": lambda: main_job(folder, out, checkouts, arguments.repeats),
        "whole": lambda: whole(folder, out, beside, arguments.repeats),
        "pair": lambda: pair(folder, out),
        "frames": lambda: frames(folder, out),
        "uncertainty": lambda: uncertainty_share(folder, out),
        "live": lambda: [live(*each, study, folder, warm) for warm in (16, 0) for each in checkouts.items()],
        "compiling": lambda: compiling(folder, out, checkouts, arguments.repeats),
        "scaling": lambda: scaling(scratch),
        "numpy": lambda: without_numba(folder, out, checkouts, arguments.repeats),
        "dicom": lambda: dicom_export(folder, out, checkouts, arguments.repeats),
    }
    # An installation keeps its bytecode, and its kernels after the first run.
    os.environ |= {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": str(scratch / "bytecode")}
    for checkout in checkouts.values():
        whole_process(checkout, folder, out, "--last-frame=1")
    for part in arguments.parts:
        shutil.rmtree(out, ignore_errors=True)
        jobs[part]()
        sys.stdout.flush()
    shutil.rmtree(out, ignore_errors=True)


if __name__ == "__main__":
    main()
