import numpy as np
import pytest

from TR4DMRILib.core.grid import Grid
from TR4DMRILib.kspace.coil_maps import coil_maps, resize, root_sum_of_squares
from TR4DMRILib.kspace.coils import coil_mixing, compression_matrix, mix, whitening_matrix
from TR4DMRILib.kspace.ismrmrd.header import Encoding
from TR4DMRILib.kspace.ismrmrd.reader import open_raw
from TR4DMRILib.kspace.ismrmrd.writer import RawWriter, line_heads
from TR4DMRILib.phantom.scans.coils import CoilArray


def test_whitening_makes_fresh_noise_independent_and_drops_a_dead_channel():
    rng = np.random.default_rng(1)
    scan, fresh = (CoilArray(6).noise((20_000,), 3, rng) * np.array([1, 1, 0, 1, 5, 1])[:, None] for _ in range(2))
    assert abs(np.corrcoef(fresh[:2])[0, 1]) > 0.1
    assert np.cov(mix(whitening_matrix(scan), fresh)) == pytest.approx(np.eye(5), abs=0.04)


def test_compression_keeps_all_of_data_that_fewer_coils_explain():
    rng = np.random.default_rng(2)
    data = mix(rng.normal(size=(8, 3)) + 1j * rng.normal(size=(8, 3)), rng.normal(size=(3, 50, 4)))
    matrix, share = compression_matrix(data, 3)
    assert share == pytest.approx(1)
    assert mix(matrix.conj().T, mix(matrix, data)) == pytest.approx(data, abs=1e-4)
    assert compression_matrix(data, 1)[1] < 0.9


@pytest.mark.parametrize("noise_scan", [True, False])
def test_a_scan_is_whitened_by_its_noise_scan_or_says_that_it_has_none(tmp_path, noise_scan):
    rng, coils, size = np.random.default_rng(3), CoilArray(4), (8, 8, 8)
    with RawWriter(tmp_path / "raw.h5", Encoding("radial", size, size, size, size)) as writer:
        if noise_scan:
            writer.add_noise(coils.noise((4096,), 7, rng))
        writer.add(line_heads(Grid.centred(size, 1), np.arange(64)), coils.noise((64, 64), 7, rng))
    scan = open_raw(tmp_path / "raw.h5")
    mixed = scan.read(scan.image, coil_mixing(scan, 9)[0])
    assert np.allclose(np.cov(mixed.reshape(4, -1)), np.eye(4), atol=0.15) == noise_scan
    assert any("not prewhitened" in note for note in scan.notes) != noise_scan


def test_maps_from_coarse_images_match_the_true_sensitivities_inside_a_dark_organ_too():
    def grid(size):
        return Grid.centred((size,) * 3, 400 / size, np.full(3, -200 / size))

    def radius(size):
        return np.linalg.norm(grid(size).points() / (160, 110, 170), axis=-1)

    coils = CoilArray(8)
    body = (radius(24) < 1) * np.where(radius(24) < 0.5, 0.1, 1)
    truth = coils.sensitivities(grid(40))
    maps = coil_maps(coils.sensitivities(grid(24)) * body, (40, 40, 40))
    agreement = np.abs((maps.conj() * truth).sum(axis=0)) / root_sum_of_squares(truth)
    assert maps.dtype == truth.dtype == np.complex64
    assert agreement[radius(40) < 1].mean() > 0.997
    assert agreement[radius(40) < 0.5].min() > 0.98


def test_resizing_keeps_the_middle_voxel_in_place():
    ramp = np.broadcast_to(np.arange(-3.0, 4), (1, 2, 7))
    assert resize(ramp, (3, 14))[0, 1, 1:] == pytest.approx(np.arange(-6, 7) / 2)
