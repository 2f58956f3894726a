import numpy as np
import pytest
from scipy import ndimage

from TR4DMRILib.analysis.gradient_entropy import gradient_entropy
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.volume import Volume


def test_one_flat_edge_has_the_entropy_of_its_voxels_and_blur_raises_it():
    array = np.zeros((20, 8, 4), np.float32)
    array[10:] = 300
    edge = Volume(array, Grid.centred(array.shape, (1, 2, 3)))
    assert gradient_entropy(edge) == pytest.approx(np.log2(8 * 4))
    assert gradient_entropy(edge.with_array(ndimage.uniform_filter1d(array, 4, axis=0))) == pytest.approx(7)
