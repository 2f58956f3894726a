"""Makes every case with a truth: real landmarks, the hard phantom in each kind of scan, and simulated patients.

    python -m Testing.benchmarks.trust.make_cases SHARED OUT [NAME ...]

The patients are those of SHARED/tools/patient.py. Some have tumours that do not move as the tissue round them, have
moved between the scans, or have a cine that is smeared in time.
"""

import argparse
import importlib
import json
import shutil
import sys
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import nibabel
import numpy as np

import TR4DMRILib as tr

WAYS_IN = ("phases", "slices", "radial", "rcaspr")
_T2_RENDERS = 6


@dataclass(frozen=True)
class Tumour:
    """``settled_mm`` (z, y, x) is how far it has moved since the breath-hold, and ``t2_mm`` how far off T2 has it.

    ``slide`` multiplies its head-foot motion.
    """

    organ: str
    diameter_mm: float
    settled_mm: tuple = (0, 0, 0)
    slide: float = 1.0
    t2_mm: tuple = (0, 0, 0)


OWN_TUMOURS = {
    "moved-1": (1, [
        Tumour("liver", 50, (5, 4, -3)), Tumour("by-heart", 22, slide=2), Tumour("left lung", 30, (-4, 5, 3)),
        Tumour("right lung", 10, (3, -3, 3)), Tumour("left lung", 16, t2_mm=(0, 8, 0)),
    ]),
    "moved-2": (2, [
        Tumour("liver", 70, (-6, 0, 4)), Tumour("left lung", 50, (4, -4, 2)), Tumour("by-heart", 22, slide=0.3),
        Tumour("right lung", 14, slide=1.5), Tumour("right lung", 24, t2_mm=(7, 0, 5)),
    ]),
    "moved-3": (3, [
        Tumour("liver", 30, (0, 7, 0)), Tumour("liver", 20, t2_mm=(-5, 0, 5)), Tumour("by-heart", 30, slide=1.7),
        Tumour("left lung", 10, slide=0.6), Tumour("left lung", 40, (0, 0, 7), t2_mm=(0, -6, 0)),
    ]),
}  # fmt: skip


def patient_with(tool, tumours):
    """The tool's patient with other tumours. They are painted here, since the tool's are at most 48 mm wide."""

    class Patient(tool.Patient):
        renders, held = 0, None

        def _tumours(self):
            in_lung, in_liver = (-tool.distance(mask) for mask in (self.lung, self.labels == tool.LIVER))
            heart, (z, _, x) = tool.distance(self.labels == tool.HEART), self.index
            right, self.tumours = x < self.middle[2], {}
            for number, own in enumerate(tumours, start=1):
                radius = own.diameter_mm / 2
                allowed = {
                    "liver": (in_liver > min(radius + 6, 0.9 * in_liver.max())) & (z > self.dome - 40),
                    "by-heart": right & (abs(heart - radius) < 1) & (in_lung > 0.7 * radius) & (self.surface < -30),
                }.get(own.organ)
                if allowed is None:
                    side = (right == (own.organ == "right lung")) & (z < self.dome + 50)
                    allowed = side & (in_lung > min(radius + 10, 0.9 * in_lung[side].max()))
                spots = np.argwhere(allowed).astype(float)
                for centre, other, *_ in self.tumours.values():
                    spots = spots[np.linalg.norm(spots - centre, axis=1) * tool.MM > radius + other + 20]
                values = (470, 520) if own.organ == "liver" else (430, 600)
                spot, lobes = spots[self.rng.integers(len(spots))], self.rng.normal(size=(5, 3))
                self.tumours[f"{own.organ} {own.diameter_mm:g} ({number})"] = spot, radius, *values, True, lobes

        def centres(self, state):
            found = super().centres(state)
            self.held = self.held or (state, found)
            if state is self.held[0]:
                return found
            if self.renders <= 1 + _T2_RENDERS:
                return found + np.array([own.t2_mm for own in tumours]) / tool.MM
            found[:, 0] += (found[:, 0] - self.held[1][:, 0]) * [own.slide - 1 for own in tumours]
            return found + np.array([own.settled_mm for own in tumours]) / tool.MM

        def render(self, state, inflow=0.0, look=None):
            self.renders += 1
            (t1, t2, blood), side = tool.pull(*state, self.surface, self.images)
            t1 *= 1 + inflow * blood
            masks, rows = np.zeros(self.shape, np.uint8), zip(self.centres(state), self.tumours.values(), strict=True)
            for number, (centre, (_, radius, in_t1, in_t2, _, lobes)) in enumerate(rows, start=1):
                reach = int(1.4 * radius / tool.MM) + 3
                box = tuple(slice(max(int(at) - reach, 0), int(at) + reach + 1) for at in centre)
                offset = (self.index[(slice(None), *box)] - centre.reshape(3, 1, 1, 1)) * tool.MM
                away = np.linalg.norm(offset, axis=0)
                edge = radius * (1 + 0.07 * np.cos(2 * np.tensordot(lobes, offset / (away + 1e-6), 1)).sum(0))
                share = np.clip(0.5 + (edge - away) / tool.MM, 0, 1)
                t1[box] += (in_t1 - t1[box]) * share
                t2[box] += (in_t2 - t2[box]) * share
                masks[box][share > 0.5] = number
            return t1, t2, side, masks

    return Patient


def make_patient(shared, folder, *flags, tumours=None):
    sys.path.insert(0, str(shared / "tools"))
    tool = importlib.import_module("patient")
    kind = tool.Patient if tumours is None else patient_with(tool, tumours)
    arguments = ["patient.py", str(shared / "data/chest-anatomy"), str(folder), *map(str, flags)]
    with mock.patch.object(tool, "Patient", kind), mock.patch.object(sys, "argv", arguments):
        tool.main()
    if tumours is not None:
        (folder / "truth/t2-offsets.json").write_text(json.dumps([own.t2_mm[::-1] for own in tumours]))


def view_shared(frames, every=4, fresh=0.126):
    """(x, y, z, time). Past ``fresh`` cycles a voxel, a line of k-space is renewed only ``every`` so often."""
    spectra = np.fft.fftn(frames, axes=(0, 1, 2))
    radius = np.hypot(*np.meshgrid(*map(np.fft.fftfreq, frames.shape[1:3]), indexing="ij"))
    turn = np.random.default_rng(1).integers(0, every, radius.shape)
    ages = [(radius >= fresh) * ((n - turn) % every) for n in range(frames.shape[3])]
    lines = (np.take_along_axis(spectra, (n - ages[n])[None, ..., None], 3) for n in range(every - 1, len(ages)))
    return np.abs(np.fft.ifftn(np.concatenate(list(lines), axis=3), axes=(0, 1, 2)))


def sliding_window(frames, width=3):
    return np.lib.stride_tricks.sliding_window_view(frames, width, axis=3).mean(axis=4)


def altered_cine(source, folder, change=lambda frames: frames, first=0, shift_mm=(0, 0, 0)):
    """A copy of a case whose cine is changed, begins at its frame ``first``, and shows the patient moved in LPS."""
    shutil.copytree(source, folder, dirs_exist_ok=True, ignore=shutil.ignore_patterns("t2_*"))
    image = nibabel.load(source / "fb.nii.gz")
    frames, affine = change(image.get_fdata()), image.affine.copy()
    affine[:3, 3] += np.multiply(shift_mm, (-1, -1, 1))
    nibabel.save(nibabel.Nifti1Image(frames, affine, image.header), folder / "fb.nii.gz")
    truth, kept = dict(np.load(source / "truth/points.npz")), slice(first, first + frames.shape[3])
    truth |= {name: points[kept] + shift_mm for name, points in truth.items() if not name.startswith("held_")}
    np.savez(folder / "truth/points.npz", **truth)


def makers(shared, out):
    def patient(seed, *flags, tumours=None):
        return lambda folder: make_patient(shared, folder, "--seed", seed, *flags, tumours=tumours)

    def altered(source, **how):
        return lambda folder: altered_cine(out / source, folder, **how)

    def hard(seed, acquisition="cine", **more):
        settings = tr.PhantomSettings(hard=True, seed=seed, **more, **({"frames": 9} if acquisition == "cine" else {}))
        return lambda folder: tr.write_phantom(folder, settings, acquisition=acquisition)

    def landmarks(name):
        return lambda folder: shutil.copytree(shared / "data/landmarks" / name, folder)

    return {
        "usual-0": patient(0),
        "usual-4": patient(4),
        "deep-5": patient(5, "--hold", 0.9),
        "balanced-0": patient(0, "--differ", "balanced"),
        "hard-1": hard(1, bh_depth=60),
        "hard-2": hard(2),
        **{name: landmarks(name) for name in ("liver-18", "liver-23", "lung-popi")},
        **{f"{way}-{seed}": hard(seed, way, size="small") for way in WAYS_IN for seed in (1, 2)},
        **{name: patient(seed, "--frames", 10, tumours=own) for name, (seed, own) in OWN_TUMOURS.items()},
        "shifted-4": altered("usual-4", shift_mm=(6, -3, 8)),
        "view-shared-0": altered("usual-0", change=view_shared, first=3),
        "windowed-4": altered("usual-4", change=sliding_window, first=1),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shared", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("names", nargs="*", help="default: all that are not there yet")
    arguments = parser.parse_args()
    for name, make in makers(arguments.shared, arguments.out).items():
        if name in arguments.names or not (arguments.names or (arguments.out / name).exists()):
            make(arguments.out / name)
            print(name, flush=True)


if __name__ == "__main__":
    main()
