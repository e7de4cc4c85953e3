"""Views of a simulated room with exact depth, in the forms that direct methods take."""

from functools import cache

import cv2
import numpy as np

from plumbline_slam.frontend.direct.depth_filter import DepthFilter
from plumbline_slam.frontend.direct.gradient_image import gradient_pyramid
from plumbline_slam.frontend.image.rectify import Rectifier
from plumbline_slam.geometry import se3
from plumbline_slam.sim.simulation import SimSettings, Simulation


@cache
def _room():
    return Simulation("tour", 51, SimSettings(depth=True, depth_noise=0.0, max_depth=13.0))


@cache
def view(motion=(0.0,) * 6, frame=90):
    """The camera, the image and the inverse depth after a small motion from a frame of the tour."""
    pose = _room().ground_truth.poses[frame] @ se3.from_vector(np.array(motion))
    seen = _room().render(pose, abs(hash(motion)) % 500)
    rectifier = Rectifier(seen.camera, 320)
    inverse = cv2.resize(1 / seen.depth, (320, 240), interpolation=cv2.INTER_AREA)
    return rectifier.camera, rectifier.image(seen.image), inverse


def pyramid(*where):
    camera, image, _ = view(*where)
    return gradient_pyramid(image, camera)


def true_at(depths, *where):
    return view(*where)[2][depths.pixels[:, 1], depths.pixels[:, 0]]


def known_depths(*where, unit=1.0, sigma=0.01):
    """A filter that has the true depths, counted in `unit` metres."""
    depths = DepthFilter(pyramid(*where)[0], 0.5)
    depths.seed(unit * true_at(depths, *where), sigma)
    return depths
