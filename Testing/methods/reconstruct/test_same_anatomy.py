from dataclasses import replace

import pytest

import TR4DMRILib as tr
from Testing.benchmarks.same_patient import coarse, remapped, shifted
from TR4DMRILib.core.volume import Source
from TR4DMRILib.imaging.separable import blurred
from TR4DMRILib.methods.reconstruct.same_anatomy import check_anatomy
from TR4DMRILib.phantom.scans.study import Study
from TR4DMRILib.registration.api import BetweenContrasts


@pytest.mark.slow
@pytest.mark.parametrize(("role", "method"), [("t2", "A"), ("bh2", "B")])
def test_a_run_refuses_another_patients_scan(small_study, tmp_path, role, method):
    stranger = Study(tr.PhantomSettings(size="small", hard=True, seed=3, frames=2, quick=True))
    given = {role: replace(stranger.t2[0] if role == "t2" else stranger.bh, source=Source("other.nii"))}
    with pytest.raises(tr.InputError, match=r"^other.nii: .* another patient.* --allow-different-patients"):
        tr.reconstruct(small_study.bh, small_study.cine.select([0, 1]), out=tmp_path / "r", method=method, **given)
    assert not list(tmp_path.iterdir())


def test_real_livers_are_told_apart_and_only_a_clear_case_is_refused(shared_data):
    def read(name, frame):
        return coarse(tr.read_series(shared_data / "landmarks" / name / "phases.nii.gz")[frame])

    def checked(other, allowed=False):
        return " ".join(check_anatomy(bh, other, "T2", BetweenContrasts().whole_body(bh, other), allowed))

    bh, own, other = read("liver-23", 0), remapped(read("liver-23", 2), "reversed"), read("liver-18", 0)
    assert checked(own) == ""
    assert "T2 lies about 3" in checked(shifted(own, (30, -20, 0)))
    assert "shares little detail" in checked(blurred(own, 25))
    assert "of this patient" in checked(other, allowed=True)  # two slabs of one protocol are the hardest pair
    other = tr.read_volume(shared_data / "mr-torsos" / "torso-0004.nii.gz")
    other = shifted(other, bh.grid.centre - other.grid.centre)
    with pytest.raises(tr.InputError, match="another patient"):
        checked(other)
    assert "another patient" in checked(other, allowed=True)
