"""Prints live latencies and positions on a study, as JSON. It also runs against the first release."""

import json
import sys
import time

import TR4DMRILib as tr


def main(folder, warm, targets):
    cine = tr.read_series(f"{folder}/fb.nii.gz")
    tracker = tr.LiveTracker(f"{folder}/bh.nii.gz", targets=targets, warm_up=cine.select(range(warm)) if warm else None)
    seconds, positions, frames = [], [], []
    for frame in list(cine)[warm:]:
        start = time.perf_counter()
        now = tracker.update(frame)
        seconds.append(time.perf_counter() - start)
        positions.append([point.tolist() for point in now.positions.values()])
        frames.append(now)
    further, radii = [], []
    for now in frames if hasattr(tr.LiveFrame, "uncertainty_mm") else ():
        start = time.perf_counter()
        radii.append(list(now.uncertainty_mm.values()))
        further.append(time.perf_counter() - start)
    print(json.dumps({"seconds": seconds, "positions": positions, "further": further, "radii": radii}))


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), json.loads(sys.argv[3]))
