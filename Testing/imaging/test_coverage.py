import numpy as np

from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.coverage import blank, completed, unseen

GRID = Grid.centred((30, 30, 30), 5)
Z = np.indices(GRID.shape)[0]
BODY = np.linalg.norm(GRID.points()[..., :2], axis=3) < 55
SCAN = Volume(np.round(200 * BODY + np.random.default_rng(0).rayleigh(1.5, GRID.shape)), GRID)


def test_padding_is_blank_but_the_zeros_of_noise_and_of_an_enclosed_lung_are_not():
    assert (SCAN.array == 0).sum() > 100
    lung = np.linalg.norm(GRID.points(), axis=3) < 20
    assert not blank(SCAN.with_array(SCAN.array * ~lung)).any()
    for planes in (1, 6):
        found = blank(SCAN.with_array(SCAN.array * (planes <= Z)))
        assert found[:planes].all()
        assert not found[planes + 1 :].any()


def test_the_mixed_voxels_beside_a_cut_are_unseen_too():
    found = unseen(SCAN.with_array(SCAN.array * (Z >= 6)), SCAN)
    assert (found[6][BODY[6]].all(), found[8:].any()) == (True, False)


def test_a_cut_through_the_body_is_continued_but_masked_air_is_not():
    image, known = completed(SCAN.with_array(SCAN.array * (Z >= 6)), SCAN)
    assert image.array[BODY].min() >= 200
    assert (known.array[:6][BODY[:6]].any(), known.array[8:].all()) == (False, True)
    assert completed(SCAN.with_array(SCAN.array * BODY), SCAN)[1] is None
