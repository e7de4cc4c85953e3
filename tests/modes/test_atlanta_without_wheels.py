"""A robot with a mounted RGB-D camera and no odometry, where the images say little."""

from dataclasses import replace

import numpy as np
import pytest

from plumbline_slam import System
from plumbline_slam.geometry import se2, se3
from plumbline_slam.geometry.trajectory import NS_PER_SECOND
from plumbline_slam.pipeline.adrift import is_adrift
from plumbline_slam.sim.simulation import FIRST_STAMP, SimSettings, Simulation

pytestmark = pytest.mark.slow

RATE = 5
SETTINGS = SimSettings(depth=True, field_of_view=69.0, mount_height=0.3, mount_tilt=0.0)


@pytest.fixture(scope="module")
def flat():
    return Simulation("flat", 2001, SETTINGS)


def driven(flat, start, commands, blind=()):
    """The last pose, and its error in x, y and yaw. A command is in m/s and rad/s."""
    system, mounting, true = System(), flat.base_from_camera, start
    for k, (ahead, turn) in enumerate(np.array([(0, 0), *commands]) / RATE):
        true = se2.compose(true, (ahead, ahead * turn / 2, turn))
        frame = flat.render(se2.lifted(true) @ mounting, k)
        if k in blind:
            frame = replace(frame, image=frame.image * 0, depth=frame.depth * 0)
        stamp = FIRST_STAMP + k * NS_PER_SECOND // RATE
        pose = system.feed(replace(frame, stamp=stamp, base_from_camera=mounting))
    found = se2.compose(start, se2.flattened(pose.map_from_camera @ se3.invert(mounting)))
    return pose, np.abs(se2.between(true, found))


def test_it_does_not_slide_along_a_bare_wall_at_which_it_stops(flat):
    commands = [(0.4, 0.0)] * 11 + [(0.4, -0.4)] * 2 + [(0.2, -0.4)] + [(0.0, 0.0)] * 6
    _, error = driven(flat, (6.01, 1.0, -np.pi / 2), commands)
    assert (error < (0.06, 0.06, 0.01)).all()


@pytest.mark.parametrize(("frames", "is_lost"), [(2, False), (3, True)])
def test_only_a_long_blind_turn_cuts_it_off_from_its_map(flat, frames, is_lost):
    commands = [(0.0, 1.5)] * (frames + 8)
    pose, error = driven(flat, (3.0, 0.0, 0.0), commands, blind=range(5, 5 + frames))
    assert is_adrift(pose) == is_lost
    assert is_lost or (error < (0.1, 0.1, 0.03)).all()
