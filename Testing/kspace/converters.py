"""Changes that make a test file look like a vendor converter's. They follow the converters' source; none was run."""

from dataclasses import replace

import h5py
import ismrmrd
import numpy as np


def as_philips(encoding, heads, data):
    """No geometry, times or shots, and always Cartesian. Returns the encoding; the rest is changed in place."""
    for name in ("read_dir", "phase_dir", "slice_dir", "position", "acquisition_time_stamp"):
        heads[name] = 0
    heads["idx"]["segment"] = 0
    if encoding.trajectory != "cartesian":
        data[:, heads["idx"]["kspace_encode_step_1"] % 2 == 1] *= -1
    return replace(encoding, trajectory="cartesian", vendor="philips")


def add_measurement(path, table_mm=None):
    table = "".join(f"<{axis}>{value}</{axis}>" for axis, value in zip("xyz", table_mm or (), strict=False))
    table = table and f"<relativeTablePosition>{table}</relativeTablePosition>"
    added = f"<measurementInformation>{table}<frameOfReferenceUID>2.25.7</frameOfReferenceUID></measurementInformation>"
    with h5py.File(path, "r+") as file:
        file["dataset/xml"][0] = file["dataset/xml"][0].decode().replace("<encoding>", added + "<encoding>", 1)
    return path


def add_belt(path, pressure, start_s, duration_s):
    """Packets of 2 s at 50 Hz with a trigger channel, among those of a pulse sensor, by the format's own library."""
    with ismrmrd.Dataset(str(path), create_if_needed=False) as file:
        for second in range(-2, duration_s + 2, 2):
            times = second + np.arange(100) / 50
            for number, values in ((1, 2000 + 900 * np.sin(7 * times)), (2, pressure(times))):
                packet = ismrmrd.Waveform.from_array(np.array([values, 0 * values], np.uint32))
                packet.waveform_id, packet.sample_time_us = number, 20_000
                packet.time_stamp = round((start_s + second) % 86_400 * 400)
                file.append_waveform(packet)
    return path


def as_ge(encoding, heads, data, *, backwards=False, chopped=False):
    """Partitions as slices with their own places, one slice's size as the field of view, and odd lines negated."""
    index, (encoded, shown) = heads["idx"], (encoding.encoded_shape[0], encoding.recon_shape[0])
    partitions, step_mm = index["kspace_encode_step_2"].astype(int), encoding.encoded_fov_mm[0] / encoded
    heads["position"] += (partitions - encoded // 2)[:, None] * step_mm * heads["slice_dir"]
    heads["slice_dir"] *= -1 if backwards else 1
    heads["acquisition_time_stamp"] = 1_700_000_000 + np.arange(len(heads)) // 500
    index["slice"], index["kspace_encode_step_2"] = partitions, 0
    data[:, (index["kspace_encode_step_1"] + chopped * partitions) % 2 == 1] *= -1
    sizes = (step_mm, *encoding.encoded_fov_mm[1:]), (encoding.recon_fov_mm[0] / shown, *encoding.recon_fov_mm[1:])
    return replace(encoding, trajectory="cartesian", vendor="ge", encoded_fov_mm=sizes[0], recon_fov_mm=sizes[1])
