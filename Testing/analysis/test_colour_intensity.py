import numpy as np

from TR4DMRILib.analysis.colour_intensity import colour_intensity_projection


def test_still_pixels_are_grey_and_hue_tells_the_time_spent_bright():
    images = np.stack([np.arange(100) < bright for bright in (0, 5, 50, 95, 100)], axis=1)[:, None] * 40.0
    black, blue, green, red, grey = colour_intensity_projection(images, white=80)[0].tolist()
    assert (black, grey) == ([0, 0, 0], [128, 128, 128])
    assert [np.argmax(colour) for colour in (red, green, blue)] == [0, 1, 2]
