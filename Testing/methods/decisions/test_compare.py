import numpy as np
import pytest

import TR4DMRILib as tr
from Testing.analysis.moving_ball import GRID, ball, breathing, write_result
from Testing.benchmarks.decisions.alignment import displaced, errors, slab
from Testing.methods.decisions.breathing_ball import PATH, PATIENT, TIMES, planned_image, rows_of
from TR4DMRILib.analysis.comparison.alignment import SpineImage, match_spines
from TR4DMRILib.cli.main import main
from TR4DMRILib.core.reconstruction import Frame, FrameRecord, Reconstruction
from TR4DMRILib.core.settings import Settings
from TR4DMRILib.io.result.writer import ResultWriter


def later_fraction(folder, path, dicom=PATIENT):
    result = write_result(folder, path, dicom=dicom)
    tr.track(result, mask=ball(GRID), drawn_on="reference", name="gtv")
    return result


def test_a_later_fraction_is_measured_against_the_first_itv_and_ptv(result, tmp_path):
    path = breathing(TIMES, (16,), period=3.0) - (0, 0, 5)
    later = later_fraction(tmp_path / "later", path)
    assert main(["report", str(later.folder), "--label", "=Fraction <2>"]) == 0
    tr.dose(later, planned_image())
    assert "report: =Fraction &lt;2&gt;</h1>" in (later.folder / "report.html").read_text(encoding="utf-8")
    words = ["compare", str(result.folder), str(later.folder), "--out", str(out := tmp_path / "out"), "--ptv-mm", "3"]
    assert main(words) == 0
    first, second = rows_of(out / "compare.csv")
    assert (first["result"], second["result"]) == ("Result 1", "'=Fraction <2>")
    assert (float(first["inside_itv"]), float(first["shift_mm"])) == (1, 0)
    shift = [float(second[f"shift_{axis}_mm"]) for axis in ("lr", "ap", "si")]
    assert shift == pytest.approx(path.mean(axis=0) - PATH.mean(axis=0), abs=0.1)
    found = [float(second[key]) for key in ("exhale_shift_si_mm", "amplitude_mm", "period_s")]
    assert found == pytest.approx([-5, 16, 3], abs=0.25)
    inside = [float(second[key]) for key in ("inside_itv", "inside_ptv")]
    assert inside == pytest.approx([np.mean(path[:, 2] > -15), np.mean(path[:, 2] > -18)], abs=0.01)
    assert {row["figure"] for row in rows_of(out / "doses.csv")} >= {"D95", "mean"}
    assert "=Fraction &lt;2&gt; against Result 1" in (out / "report.html").read_text(encoding="utf-8")
    assert (main(words), main([*words, "--overwrite"])) == (2, 0)


def test_results_that_cannot_be_compared_are_refused(result, tmp_path):
    other = later_fraction(tmp_path / "other", PATH[:3], PATIENT | {"PatientID": "P2"})
    bare = write_result(tmp_path / "bare", PATH[:3], dicom=PATIENT)
    for results, options, cause in (
        ([result], {}, "two or more"),
        ([result, other], {}, "different patients"),
        ([result, bare], {}, "no target GTV"),
        ([result, result], {"label": ["a", "a"]}, "different labels"),
        ([result, result], {"strategy": "itv"}, "no table of margins"),
    ):
        with pytest.raises(tr.InputError, match=cause):
            tr.compare(results, out=tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def still_result(folder, image, tumour_mm):
    """Two frames without motion, with a ball as its target."""
    with ResultWriter(folder) as writer:
        writer.begin(Reconstruction("reconstruct", Settings(), image, (0.0, 0.5), (), {}))
        for time in (0.0, 0.5):
            writer.add(Frame({"t1": image}, tr.Field.zero(image.grid.with_spacing(20))), FrameRecord(time, "pass"))
        result = writer.commit()
    return tr.track(result, mask=ball(image.grid, tumour_mm, 20), drawn_on="reference")


@pytest.mark.slow
def test_a_baseline_shift_is_found_in_a_real_torso_that_lies_elsewhere(shared_data, tmp_path):
    torso = tr.read_volume(shared_data / "mr-torsos/torso-0004.nii.gz")
    noise = np.random.default_rng(0).normal(0, 0.03 * np.percentile(torso.array, 99), torso.grid.shape)
    later, matrix = displaced(torso.with_array(np.abs(torso.array + noise).astype(np.float32)), 1)
    tumour = torso.grid.centre + np.array([-60, 0, 20])
    first = still_result(tmp_path / "first", torso, tumour)
    second = still_result(tmp_path / "second", later, matrix[:3, :3] @ (tumour + np.array([2, -3, 6])) + matrix[:3, 3])
    found = tr.compare([first.result, second.result], out=tmp_path / "out")
    assert np.linalg.norm([found.rows[1][f"shift_{axis}_mm"] for axis in ("lr", "ap", "si")] - np.array([2, -3, 6])) < 1
    assert not any("spine" in warning for warning in found.warnings)


@pytest.mark.slow
def test_a_ct_with_its_couch_is_aligned_and_another_patient_is_doubted(shared_data):
    popi = shared_data / "landmarks/lung-popi"
    ct, phase = tr.read_volume(popi / "bh.nii.gz"), tr.read_series(popi / "fb.nii.gz")[4]
    assert errors(ct, slab(phase, 0.15, 0.9), ct.grid.centre[None], 0)[0] < 1
    torsos = (SpineImage(tr.read_volume(shared_data / f"mr-torsos/torso-{n}.nii.gz"), n) for n in ("0004", "0006"))
    assert "another patient" in match_spines(*torsos).doubts[0]
