"""Irregular tumours of known outline, planted in a real chest CT where real ones grow: free, or against something."""

import numpy as np
from scipy import ndimage

import TR4DMRILib as tr
from TR4DMRILib.imaging.warp import resample

PLACES = ("free", "wall", "hilum", "dome", "invading", "central")
KINDS = ("solid", "spiculated", "cavity", "necrotic", "subsolid")
_LUNGS, _LIVER, _HEART = range(10, 15), 5, 51


def planted(anatomy, count, seed):
    """By name, the image (HU + 1000) and the true mask. ``anatomy`` holds ct.nii.gz and TotalSegmentator's labels."""
    ct, labels = (tr.read_volume(anatomy / f"{name}.nii.gz") for name in ("ct", "labels"))
    lung = np.isin(labels.array, _LUNGS)
    depth, to_heart, to_liver = (
        ndimage.distance_transform_edt(mask, sampling=ct.grid.spacing)
        for mask in (lung, labels.array != _HEART, labels.array != _LIVER)
    )
    for number in range(count):
        rng = np.random.default_rng([seed, number])
        place, kind = PLACES[number % len(PLACES)], KINDS[number % len(KINDS)]
        radius = np.exp(rng.uniform(np.log(12 if kind in ("cavity", "necrotic") else 5), np.log(32)))
        touches = np.abs(depth - rng.uniform(0.35, 0.8) * radius) < 1.5
        allowed = {
            "free": depth > min(radius + 4, 0.9 * depth.max()),
            "wall": touches & (to_heart > 60) & (to_liver > 50),
            "hilum": touches & (to_heart < radius + 15),
            "dome": touches & (to_liver < radius + 10),
            "invading": (depth < 0.3 * radius + 2) & (to_heart > 60) & (to_liver > 50),
            "central": (depth < 0.3 * radius + 2) & (to_heart < 25) & (to_liver > 50),
        }[place]
        centre = ct.grid.to_world(rng.choice(np.argwhere(allowed & lung)))
        spacing = [(1.25, 1.0, 1.0), (3.0, 2.0, 2.0), (5.0, 1.2, 1.2)][rng.integers(3)]
        grid = tr.Grid.centred(np.ceil((4 * radius + 60) / np.array(spacing)).astype(int), spacing, centre)
        around = resample(ct.with_array(np.maximum(ct.array + 1000.0, 0).astype(np.float32)), grid)
        room = resample(ct.with_array(ndimage.binary_closing(lung, iterations=2).astype(np.float32)), grid).array > 0.5
        room |= place in ("invading", "central")
        yield f"{place} {kind} {2 * radius:.0f}", _plant(around, room, centre, radius, kind, rng)


def _plant(image, room, centre, radius, kind, rng):
    grid = image.grid
    offsets = (grid.points() - centre).astype(np.float32)
    stretched = offsets @ (np.linalg.qr(rng.normal(size=(3, 3)))[0] * np.exp(rng.normal(0, 0.17, 3))).astype(np.float32)
    distance = np.linalg.norm(stretched, axis=-1)
    near = distance < 2 * radius + 8
    ways = stretched[near] / (distance[near, None] + 1e-6)
    edge = np.full(grid.shape, radius, np.float32)
    edge[near] *= 1 + 0.055 * np.cos(ways @ rng.normal(0, 2.5, (3, 10)) + rng.uniform(0, 7, 10)).sum(axis=1)

    def texture(mm):
        values = ndimage.gaussian_filter(rng.standard_normal(grid.shape, np.float32), mm / grid.spacing)
        return values / values.std()

    inside = (distance < edge) & room
    parts, _ = ndimage.label(inside)
    inside = parts == np.bincount(parts[inside]).argmax()
    density, drawn = np.full(grid.shape, rng.uniform(1010, 1060), np.float32), inside.copy()
    if kind == "spiculated":
        spikes = rng.normal(size=(3, 25))
        along = distance[near, None] * (ways @ (spikes / np.linalg.norm(spikes, axis=0))).max(axis=1, keepdims=True)
        drawn[near] |= (distance[near] ** 2 - along[:, 0] ** 2 < 1.3**2) & (distance[near] < edge[near] + 9)
    elif kind == "subsolid":
        density = np.clip(rng.uniform(450, 650) + 130 * texture(2) + 350 * (distance < 0.45 * edge), 150, 1050)
    elif kind in ("cavity", "necrotic"):
        core = np.linalg.norm(offsets - rng.normal(0, 0.1 * radius, 3), axis=-1) / radius + 0.12 * texture(4)
        thick = ndimage.distance_transform_edt(inside, sampling=grid.spacing) > 3
        density[(core < rng.uniform(0.4, 0.7)) & thick] = 20 if kind == "cavity" else 985
    share = ndimage.gaussian_filter(drawn.astype(np.float32), np.maximum(0.8 / grid.spacing, 0.4))
    density = ndimage.gaussian_filter(density.astype(np.float32), 0.8 / grid.spacing)
    array = image.array + share * (density - image.array) + rng.uniform(8, 30) * texture(0.5)
    return image.with_array(array.astype(np.float32)), image.with_array(inside)
