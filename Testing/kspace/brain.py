"""Our wavelet reconstruction of the real brain slice, and BART's."""

import numpy as np

from Testing.kspace.bart import read_cfl, run_bart
from TR4DMRILib.kspace.cartesian.encoding import CartesianSense, PlaneData
from TR4DMRILib.kspace.cartesian.solvers import gated_image


def differences_from_bart(shared_data, weight=0.007, iterations=60):
    """Of our complex image and of the zero-filled one, with BART's maps and no fitted gain."""
    kspace = read_cfl(shared_data / "kspace" / "brain-ksp")
    kspace /= np.percentile(np.linalg.norm(np.fft.ifft2(kspace, axes=(1, 2), norm="ortho"), axis=3), 99)
    maps = run_bart("ecalib -m1 -r20", kspace)
    theirs = run_bart(f"pics -w1 -l1 -r{weight} -i{iterations}", kspace, maps)

    shape, cells = kspace.shape[:3], np.argwhere(kspace[0].any(axis=2))
    lines = kspace[:, *cells.T].T / np.sqrt(theirs.size, dtype=np.float32)
    data = PlaneData.from_lines(lines, cells - np.array(shape[1:]) // 2, shape)
    sense, weights = CartesianSense(data, np.moveaxis(maps, 3, 0)), np.ones(len(cells))
    images = gated_image(sense, weights, weight=weight, iterations=iterations), sense.back_projection(weights[None])
    theirs *= np.sign(np.vdot(theirs, images[1]).real)  # at this matrix size, pics and BART's own fft differ in sign
    return [float(np.linalg.norm(image - theirs) / np.linalg.norm(theirs)) for image in images]
