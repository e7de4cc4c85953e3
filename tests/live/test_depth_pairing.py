"""Pairing and decoding as the nodes use them."""

from types import SimpleNamespace

import numpy as np

from plumbline_slam.io.pairing import Pairer
from plumbline_slam.io.ros_messages.images import decode_image

MILLISECOND = 10**6


def test_images_get_the_nearest_depth_or_none():
    pairer, pairs = Pairer(20 * MILLISECOND), []
    pairer.slack = 15 * MILLISECOND
    for index in range(1, 9):
        for push, lag in ((pairer.push_image, 0), (pairer.push_depth, 4)):
            if (index, lag) != (5, 4):
                pairs += push((33 * index + lag) * MILLISECOND, index)
    pairs += pairer.flush()
    assert [image for _, image, _ in pairs] == [*range(1, 9)]
    assert [depth for _, _, depth in pairs] == [1, 2, 3, 4, None, 6, 7, 8]


def test_an_rgb_image_is_decoded_as_bgr():
    message = SimpleNamespace(
        height=1, width=2, step=6, encoding="rgb8", is_bigendian=0, data=bytes(range(6))
    )
    assert np.array_equal(decode_image(message), [[[2, 1, 0], [5, 4, 3]]])
