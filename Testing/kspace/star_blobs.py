"""A stack of stars of Gaussian blobs from closed-form k-space. Its slab is oversampled and its partitions are thick."""

import numpy as np

from Testing.kspace import blobs
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.kspace.ismrmrd.header import Encoding
from TR4DMRILib.kspace.ismrmrd.writer import RawWriter, line_heads

PARTITIONS, SLAB_MM, GOLDEN_DEG = 16, 240.0, 111.24611797498107
_GAINS = np.array([[1, 0.4j], [0.5, -1], [0.7j, 0.6]])


def write_stars(
    path, *, axes=blobs.AXIAL, columns=3, degrees=GOLDEN_DEG, circle=360, delays=(0, 0, 0), phase=(0, 0),
    order=range(PARTITIONS), first=0, twist=0, spokes=110, inner=True, descent=blobs.descent_mm, edit=None,
):  # fmt: skip
    """``delays`` (read, phase, between) are in samples, and ``twist`` turns each partition against the last."""
    samples, order = 2 * blobs.MATRIX, np.array(order)
    spoke, partition = np.repeat(np.arange(spokes), len(order)), np.tile(order, spokes)
    if not inner:
        spoke, partition = np.tile(np.arange(spokes), len(order)), np.repeat(order, spokes)
    times = np.arange(len(spoke)) * 0.25 / len(order)
    angle = np.radians(first + spoke * degrees % circle + twist * partition)
    way = np.column_stack([np.cos(angle), np.sin(angle)])
    nominal = way[:, None] * (np.arange(samples) - samples // 2)[:, None]
    played = nominal + (way @ [[delays[0], delays[2]], [delays[2], delays[1]]])[:, None]
    kz = np.broadcast_to(partition[:, None, None] - PARTITIONS // 2, (len(spoke), samples, 1))
    per_mm = np.concatenate([played / (2 * blobs.FOV_MM), kz / SLAB_MM], axis=2) @ axes[::-1]
    centres = (blobs.MOVING - np.outer(descent(times), (0, 0, 1)), np.tile(blobs.STILL, (len(times), 1)))
    envelope = np.exp(-2 * (np.pi * 14) ** 2 * (per_mm**2).sum(-1) + 1j * (way @ phase)[:, None])
    shapes = [envelope * np.exp(-2j * np.pi * (per_mm * (at - blobs.POSITION)[:, None]).sum(-1)) for at in centres]
    noise = np.random.default_rng(0).normal(0, 0.002, (3, len(times), samples, 2)) @ (1, 1j)

    heads = line_heads(Grid.centred((1, 1, 1), 1, blobs.POSITION, axes), times + 36_000)
    heads["idx"]["kspace_encode_step_1"], heads["idx"]["kspace_encode_step_2"] = spoke, partition
    size, fov = blobs.MATRIX, blobs.FOV_MM
    spaces = (PARTITIONS, size, samples), (SLAB_MM, fov, 2 * fov), (14, size, size), (210, fov, fov)
    stored = np.concatenate([nominal / samples, kz / PARTITIONS], axis=2)
    parts = {
        "encoding": Encoding("radial", *spaces, repetition_ms=250 / len(order)),
        "heads": heads,
        "data": np.tensordot(_GAINS, shapes, 1) + noise,
        "trajectory": stored[..., :columns] if columns else None,
    }
    if edit:
        edit(parts)
    with RawWriter(path, parts.pop("encoding")) as writer:
        writer.add(**parts)
    return path
