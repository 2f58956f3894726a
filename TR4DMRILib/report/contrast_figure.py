"""One page that compares the sampling orders, after Bruijnen 2022, Fig. 3 and 4B."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from TR4DMRILib.core.errors import TR4DMRIError
from TR4DMRILib.io.disk import whole_file
from TR4DMRILib.kspace.sequence.contrast import NOMINAL_TISSUE_MS, TUBES_MS, OrderContrast, compare_orders
from TR4DMRILib.kspace.sequence.ordering import SamplingSettings
from TR4DMRILib.kspace.sequence.phase_graph import EchoTrain

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def write_contrast_figure(path: Path, settings: SamplingSettings) -> None:
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise TR4DMRIError(path, "drawing it needs matplotlib", "Run: pip install matplotlib") from None
    orders, train = compare_orders(settings), settings.train
    figure = Figure((15, 12), layout="constrained")
    panels = figure.subplot_mosaic("abcd;efgh;ijkl;mmmm")
    _draw_train(panels["a"], panels["b"], train)
    _draw_profiles(panels["c"], panels["d"], orders)
    for order, above, below in zip(orders, "efgh", "ijkl", strict=True):
        limits = train.times_ms[[0, -1]]
        times = panels[above].imshow(order.echo_times_ms, aspect="auto", clim=limits, interpolation="nearest")
        panels[above].set(title=f"{order.name}: TE {order.echo_time_ms:.0f} ms", xlabel="ky index", ylabel="kz index")
        low, high = order.offsets[[0, -1]]
        spread = panels[below].imshow(order.point_spread, "magma", extent=(low, high, low, high))
        panels[below].set(xlabel="y (voxels)", ylabel="z (voxels)")
    figure.colorbar(times, ax=panels["h"], label="Mean echo time (ms)")
    figure.colorbar(spread, ax=panels["l"], label="Point spread")
    _draw_tubes(panels["m"], orders)
    with whole_file(path) as partial:
        figure.savefig(partial, format=path.suffix[1:].lower(), dpi=100)


def _draw_train(flips: Axes, signal: Axes, train: EchoTrain) -> None:
    flips.plot(train.flips_deg)
    flips.set(title="Refocusing angle (degrees)", xlabel="Pulse", ylim=(0, 180))
    signal.plot(train.times_ms, train.signal(*NOMINAL_TISSUE_MS))
    signal.set(title="Signal, T1/T2 {:g}/{:g} ms".format(*NOMINAL_TISSUE_MS), xlabel="Echo time (ms)", ylim=(0, None))


def _draw_profiles(along_y: Axes, along_z: Axes, orders: list[OrderContrast]) -> None:
    for order in orders:
        middle, (width_z, width_y) = len(order.offsets) // 2, order.widths
        along_y.plot(order.offsets, order.point_spread[middle], label=f"{order.name}: {width_y:.2f}")
        along_z.plot(order.offsets, order.point_spread[:, middle], label=f"{order.name}: {width_z:.2f}")
    for panel, name in ((along_y, "y"), (along_z, "z")):
        panel.set(title=f"Point spread along {name}", xlabel="Voxels", ylim=(0, 1.9))
        panel.legend(title="Width at half maximum", fontsize="small", loc="upper right")


def _draw_tubes(panel: Axes, orders: list[OrderContrast]) -> None:
    tubes = np.arange(len(TUBES_MS))
    for number, order in enumerate(orders):
        panel.bar(tubes + 0.2 * (number - 1.5), order.tubes, 0.2, label=f"{order.name}: {order.contrast_error:.3f}")
    panel.set_xticks(tubes, [f"{t1:.0f}/{t2:.0f}" for t1, t2 in TUBES_MS])
    panel.set(title="Mean signal in gel tubes", xlabel="T1/T2 (ms)", ymargin=0.4)
    panel.legend(title="Difference from linear (NRMSE)", loc="upper left", ncols=4)
