"""The peers' rows of a table: each peer at each of its settings, without and with the cavity's mask.

The peers are slow, so every field is kept on disk under a checksum of its images.
"""

import functools
import hashlib

import numpy as np

from Testing.benchmarks.peers import PEERS
from TR4DMRILib.core.field import Field

ROWS = ("ours", "peers", "masked")


def add_peer_options(parser):
    parser.add_argument("--rows", nargs="+", choices=ROWS, default=ROWS, help="masked: the peers with the cavity")
    parser.add_argument("--peers", nargs="*", choices=list(PEERS), default=list(PEERS))
    parser.add_argument(
        "--one-masked", nargs="*", choices=list(PEERS), default=[], metavar="PEER",
        help="to save time, these get the mask at their middle setting alone",
    )  # fmt: skip


def peer_rows(bh, cine, frames, cavity, score, arguments):
    """Each row's label and scores. ``score`` takes the fields by frame. Without a ``cavity`` no row has a mask."""
    masks = [None] * ("peers" in arguments.rows) + [cavity] * ("masked" in arguments.rows and cavity is not None)
    for mask in masks:
        for name in arguments.peers:
            settings = PEERS[name].SETTINGS
            for setting in settings[1:2] if mask is not None and name in arguments.one_masked else settings:
                peer = functools.cache(functools.partial(PEERS[name], bh, cine, setting))
                stem = arguments.scratch / "peer-fields" / f"{name}-{setting:g}"
                fields = {frame: _kept_field(stem, peer, bh, cine[frame], mask) for frame in frames}
                yield f"{name} {setting:g}" + ("" if mask is None else ", with the mask"), score(fields)


def _kept_field(folder, peer, bh, frame, mask):
    images = (image.array.tobytes() + image.grid.affine.tobytes() for image in (bh, frame, mask) if image is not None)
    path = folder / f"{hashlib.sha256(b''.join(images)).hexdigest()[:16]}.npy"
    if not path.exists():
        vectors = peer().field(frame, mask).vectors
        folder.mkdir(parents=True, exist_ok=True)
        np.save(path, vectors)
    return Field(np.load(path), frame.grid)
