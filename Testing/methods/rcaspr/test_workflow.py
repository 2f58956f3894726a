"""The whole method, on a chest that shares no code with the phantom."""

import shutil

import numpy as np
import pytest

from Testing.kspace.cartesian_files import READ_ALONG_BODY, Scan, sensitivities
from Testing.kspace.converters import add_belt
from Testing.registration import barrel
from TR4DMRILib.cli.main import main
from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.imaging.fields import to_frame
from TR4DMRILib.io.result.reader import Result
from TR4DMRILib.methods.rcaspr import workflow as method
from TR4DMRILib.methods.rcaspr.record import doubts

GRID = Grid.centred((28, 48, 36), (8, 8.5, 6), (0, 0, 10), READ_ALONG_BODY)
DESCENTS = 2 * np.round(11 * np.sin(np.pi * np.arange(96) / 4.3) ** 4)


def chest(grid, descent):
    """Averaged over three points in each voxel along the motion."""
    return np.mean([barrel.image(grid, descent, (0, 0, dz)) for dz in (-2, 0, 2)], axis=0)


@pytest.fixture(scope="module")
def raw(tmp_path_factory):
    scan = Scan.of(chest, GRID, shots=96, echoes=40, states=DESCENTS, noise=0.02)
    return scan.write(tmp_path_factory.mktemp("rcaspr") / "Müller raw.h5")


@pytest.fixture(scope="module")
def result(raw):
    flags = ["--phases", "6", "--states", "8", "--motion-mm", "8", "--progress", "none"]
    assert main(["rcaspr", str(raw), "--out", str(raw.parent / "result"), *flags]) == 0
    return Result(raw.parent / "result")


def error(volume, descent=0):
    seen, true = volume.array.ravel(), (chest(GRID, descent) * np.linalg.norm(sensitivities(GRID), axis=0)).ravel()
    return np.linalg.norm(seen * (seen @ true) / (seen @ seen) - true) / np.linalg.norm(true)


@pytest.mark.slow
def test_compensation_beats_soft_gating_which_beats_no_correction(result):
    assert result.reference.grid.matches(GRID)
    assert error(result.reference) < error(result.volume("soft_gated")) < 0.8 * error(result.volume("uncorrected"))


@pytest.mark.slow
def test_the_phases_run_from_exhale_to_inhale_and_carry_the_tumour(result):
    descents = np.sort(DESCENTS).reshape(6, -1).mean(axis=1)
    for phase, descent in enumerate(descents):
        assert to_frame(result.motion(phase), barrel.TUMOUR) == pytest.approx(barrel.tumour_centre(descent), abs=1.2)
    found, true = to_frame(result.motion(5), barrel.TUMOUR), barrel.tumour_centre(descents[-1])
    assert (found - barrel.TUMOUR)[2] == pytest.approx((true - barrel.TUMOUR)[2], rel=0.05)
    inhale = result.series("phases")[-1]
    assert error(inhale, descents[-1]) < 0.5 * error(inhale)


@pytest.mark.slow
def test_the_record_has_the_breath_and_no_path(result):
    assert result.cyclic
    assert result.record["details"]["period_s"] == pytest.approx(4.3, abs=0.15)
    for name in ("result.json", "report.html"):
        assert "ller raw" not in (result.folder / name).read_text(encoding="utf-8")


def test_the_grid_search_keeps_the_sharpest_of_the_published_reconstructions(raw, tmp_path, monkeypatch):
    monkeypatch.setattr(method, "_SEARCH_MM", (12.0,))
    monkeypatch.setattr(method, "_SEARCH_FACTORS", (1, 400))
    found = method.rcaspr(raw, out=tmp_path / "r", phases=3, states=0, grid_search=True, coil_maps=sensitivities(GRID))
    tried = {row["low_rank_weight"]: row["gradient_entropy"] for row in found.record["details"]["grid_search"]}
    assert any("understate the motion" in warning for warning in found.record["warnings"])
    assert found.record["settings"]["low_rank_weight"] == 0.002
    assert found.record["details"]["gradient_entropy"]["compensated"] == tried[0.002] < tried[0.8]
    assert error(found.reference) < 0.9 * error(found.volume("uncorrected"))


def test_exhale_is_told_from_inhale_by_the_data_unless_swapped(raw):
    scan = method.read_and_calibrate(raw, method.RcasprSettings()).scan
    for swap, sign in ((False, 1), (True, -1)):
        signal = method.breathing_signal(scan, method.RcasprSettings(swap_exhale=swap)).values
        assert sign * np.corrcoef(signal, DESCENTS)[0, 1] > 0.98


def test_a_belt_sorts_the_shots_if_asked_and_must_last_the_scan(raw, tmp_path):
    def signal(seconds):
        path = shutil.copy(raw, tmp_path / f"{seconds}.h5")
        add_belt(path, lambda t: 3000 - 50 * np.interp(t, np.arange(96), DESCENTS), 40_000, seconds)
        settings = method.RcasprSettings(signal="belt")
        return method.breathing_signal(method.read_and_calibrate(path, settings).scan, settings)

    found = signal(96)
    assert not found.coils
    assert np.corrcoef(found.values, DESCENTS)[0, 1] > 0.98
    with pytest.raises(InputError, match="no samples during 33 of the 96 shots"):
        signal(60)


def test_a_scan_without_breathing_is_refused_and_nothing_is_written(tmp_path, capsys):
    raw = Scan.of(chest, GRID, shots=40, noise=0.02).write(tmp_path / "still.h5")
    assert main(["rcaspr", str(raw), "--out", str(tmp_path / "result")]) == 2
    assert "show no breathing" in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == [raw]
    with pytest.raises(InputError, match="too few for 12 phases"):
        method.rcaspr(raw, out=tmp_path / "result", phases=12)


def test_a_compensation_that_does_not_help_is_flagged():
    entropy = {"uncorrected": 20.2, "soft_gated": 20.1, "compensated": 20.0}
    sound = {"gradient_entropy": entropy, "motion_mm": 12, "shot_interval_s": 1}
    assert doubts(sound) == []
    assert "soft_gated.nrrd" in doubts(sound | {"gradient_entropy": entropy | {"compensated": 20.15}})[0]
    assert "may not be breathing" in doubts(sound | {"motion_mm": 0.5})[0]
    assert "stamps' tick" in doubts(sound | {"shot_interval_s": 3})[0]
