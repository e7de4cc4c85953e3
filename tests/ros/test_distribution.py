"""What the distribution provides, or its stand-in, must behave alike."""

import ros_present  # noqa: F401, I001

import numpy as np
from sensor_msgs.msg import Image

from plumbline_slam.live.sensor_synchronizer import Arrival
from plumbline_slam.ros import convert
from plumbline_slam.ros.distribution import image_decoder, synchroniser

MILLISECOND = 10**6


def test_images_get_the_nearest_depth_or_none():
    pairer, pairs = synchroniser()(20 * MILLISECOND), []
    pairer.slack = 15 * MILLISECOND
    for index in range(1, 9):
        for push, lag in ((pairer.push_image, 0), (pairer.push_depth, 4)):
            stamp = (33 * index + lag) * MILLISECOND
            if (index, lag) != (5, 4):
                pairs += push(stamp, Arrival(Image(header=convert.header(stamp, "")), index, 0))
    pairs += pairer.flush()
    assert [image.time for _, image, _ in pairs] == [*range(1, 9)]
    assert [depth and depth.time for _, _, depth in pairs] == [1, 2, 3, 4, None, 6, 7, 8]


def test_an_rgb_image_is_decoded_as_bgr():
    message = Image(height=1, width=2, step=6, encoding="rgb8", data=bytes(range(6)))
    assert np.array_equal(image_decoder()(message), [[[2, 1, 0], [5, 4, 3]]])
