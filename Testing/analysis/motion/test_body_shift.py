"""The patient moves between the scans, by a known turn and shift."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import TR4DMRILib as tr
from TR4DMRILib.analysis.motion.body_shift import BodyShift, body_shift
from TR4DMRILib.anatomy.spine import spine_mask
from TR4DMRILib.imaging.warp import sample
from TR4DMRILib.phantom.canvas import Label
from TR4DMRILib.phantom.scans.study import Study

SHIFT, TURN = np.array([6.0, -2.0, 8.0]), Rotation.from_euler("y", 2, degrees=True)


@pytest.fixture(scope="module")
def study():
    return Study(tr.PhantomSettings(size="small", frames=9, quick=True))


def test_the_spine_is_found_in_the_wall_of_the_back(study):
    spine = spine_mask(study.bh)
    labels = study.torso.labels(spine.grid, study.bh_state).array[spine.array]
    assert np.mean(labels == Label.BONE) > 0.2
    assert np.isin(labels, (Label.BONE, Label.WALL)).mean() > 0.8


@pytest.mark.slow
def test_the_shift_is_stated_and_kept_out_of_what_lies_on_the_reference(study, tmp_path):
    affine = study.cine.grid.affine.copy()
    affine[:3] = TURN.as_matrix() @ affine[:3] + np.outer(SHIFT, (0, 0, 0, 1))
    moved = tr.Series(study.cine.load, len(study.cine), tr.Grid(study.cine.grid.shape, affine), study.cine.times_s)
    seed, found = study.torso.tumour_centres(study.bh_state)[2], {}
    for name, cine in (("still", study.cine), ("moved", moved)):
        target = tr.track(tr.reconstruct(study.bh, cine, out=tmp_path / name, compact=True), seed=seed)
        out = tr.export_result(target.result, format="nifti", out=tmp_path / f"{name}.out", frames="none")
        found[name] = target, out / "targets" / "GTV"
    (still, still_files), (target, files) = found.values()
    assert not body_shift(still.result)
    assert not (still_files / "itv-reference.nii.gz").exists()

    shift = body_shift(target.result)
    assert shift.to_frames(seed[None])[0] == pytest.approx(TURN.apply(seed) + SHIFT, abs=1)
    assert shift.in_words() in target.warnings
    assert shift.in_words() in target.result.record["warnings"]
    assert target.path_mm == pytest.approx(TURN.apply(still.path_mm) + SHIFT, abs=1)
    on_reference = tr.read_volume(files / "itv-reference.nii.gz")
    assert tr.centre_of_mass(on_reference) == pytest.approx(tr.centre_of_mass(still.itv), abs=2)  # half a voxel
    assert sample(tr.read_volume(files / "itv.nii.gz"), target.path_mm).min() > 0.5

    del target.result.record["body_shift"]  # as in a released result
    assert body_shift(target.result).shift_mm == pytest.approx(shift.shift_mm, abs=0.1)


@pytest.mark.parametrize("seed", range(3))
def test_undoing_a_shift_is_its_inverse(seed):
    random = np.random.default_rng(seed)
    shift, points = BodyShift(*random.normal(0, 5, (3, 3))), random.normal(0, 100, (20, 3))
    assert shift.to_reference(shift.to_frames(points)) == pytest.approx(points)
    assert not BodyShift.of(BodyShift(points[0], np.full(3, 0.3), np.full(3, 0.2)).record)
