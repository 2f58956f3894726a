"""Time and peak memory of ``tr4dmri radial`` at the size of Deng 2016. It needs 9 GB of disk.

192 cubed over 300 mm, 73,005 spokes of 384 samples, 32 channels. The body reaches past the field of view, as under
the paper's non-selective pulse. Only the cost is measured here, so the simulation is a cheap one: few breathing
states, and four coils mixed into the 32 channels, each with its own noise.
"""

import argparse
import subprocess
import sys

import numpy as np

from Testing.benchmarks.checkouts import add_checkouts, run_each
from TR4DMRILib.kspace.coils import mix
from TR4DMRILib.kspace.ismrmrd.writer import RawWriter
from TR4DMRILib.methods.radial.workflow import memory_needed
from TR4DMRILib.phantom.scans.coils import CoilArray
from TR4DMRILib.phantom.scans.radial import RadialAcquisition, RadialProtocol
from TR4DMRILib.phantom.settings import PhantomSettings

PAPER = RadialProtocol(matrix=192, spokes=73_005, fov_mm=300, coils=4, fineness=1.05, state_step=4)
CHANNELS = 32


def simulate(path):
    acquisition, channels, random = (
        RadialAcquisition(PhantomSettings(), PAPER),
        CoilArray(CHANNELS),
        np.random.default_rng(0),
    )
    signal, heads, sigma = acquisition.signal(), acquisition.heads(), acquisition.noise_sigma
    spread = (random.normal(size=(CHANNELS, PAPER.coils, 2)) @ (0.25, 0.25j)).astype(np.complex64)
    with RawWriter(path, acquisition.encoding) as writer:
        writer.add_noise(channels.noise((8192,), sigma, random))
        for start in range(0, len(heads), 256):
            lines = slice(start, start + 256)
            data = mix(spread, signal[:, lines]) + channels.noise(signal[0, lines].shape, sigma, random)
            writer.add(heads[lines], data, acquisition.k(lines)[..., ::-1])


def main():
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    add_checkouts(parser)
    parser.add_argument("--simulate-only", action="store_true")
    arguments, flags = parser.parse_known_args()
    arguments.scratch.mkdir(parents=True, exist_ok=True)
    raw = arguments.scratch / "paper.h5"
    if arguments.simulate_only:
        simulate(raw)
        return
    if not raw.exists():  # in a process of its own, which gives its memory back
        subprocess.run([sys.executable, "-m", __spec__.name, "--scratch", raw.parent, "--simulate-only"], check=True)
    print(f"file {raw.stat().st_size / 1e9:.1f} GB; memory estimated beforehand {memory_needed(raw)[0] / 1e9:.1f} GB")
    for name, result in run_each("radial", raw, flags, arguments.beside).items():
        print(f"{name}: {result.record['timings']}")


if __name__ == "__main__":
    main()
