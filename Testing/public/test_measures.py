import numpy as np
import pytest

import TR4DMRILib as tr

GRID = tr.Grid.centred((8, 8, 8), 2.0)
HEIGHT = np.indices(GRID.shape)[0]


def test_a_mask_may_have_any_one_value_and_any_form(tmp_path):
    half, quarter = tr.Volume(255 * (HEIGHT < 4).astype(np.uint8), GRID), tr.Volume(HEIGHT < 2, GRID)
    tr.write_volume(tmp_path / "quarter.nii", quarter)
    assert tr.volume_ratio(half.to_sitk(), tmp_path / "quarter.nii") == 2
    assert tr.dice(half.to_nibabel(), quarter) == pytest.approx(2 / 3)
    with pytest.raises(tr.InputError, match="second: it has several labels"):
        tr.dice(half, tr.Volume(HEIGHT, GRID))


def test_images_are_compared_only_on_one_grid():
    image, other = tr.Volume(HEIGHT * 1.0, GRID), tr.Volume(np.minimum(HEIGHT, 3.0), GRID)
    assert tr.vic(image, other.to_sitk()) == pytest.approx(np.corrcoef(image.array.ravel(), other.array.ravel())[0, 1])
    assert tr.vic(image.array, other.array, (HEIGHT < 4).astype(np.uint8)) == pytest.approx(1)
    for measure in (tr.vic, tr.ssim):
        with pytest.raises(tr.InputError, match="different shapes or grids"):
            measure(image, tr.Volume(image.array, GRID.shifted((0, 0, 2))))
