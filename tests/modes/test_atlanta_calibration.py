"""Self-calibration: its derivatives, and the whole mode on cameras with known errors."""

from dataclasses import replace

import numpy as np
import pytest

from plumbline_slam.frontend.rgbd import calibration as terms
from plumbline_slam.geometry import se3
from plumbline_slam.modes.atlanta.edges import edge_from
from plumbline_slam.vision.alignment import align
from plumbline_slam.vision.template import template_of
from plumbline_slam.vision.view import pyramid
from scenes import ROOM, camera_at, miscalibrated, pose_error, view_of

POSES = camera_at(), camera_at(0.4, 0.15, 1.3, yaw=0.2, pitch=0.2, roll=0.1)
VELOCITIES = (0.3, 0.1, -0.4, 0.5, -0.8, 0.2), (-0.2, 0.3, 0.5, -0.6, 0.7, -0.3)
ERRORS = {
    "depth bias": ([0, 1, 3], [0.006, 0.002, 0.003]),
    "focal length": (terms.FOCAL, 0.03),
    "depth zoom": (terms.DEPTH_ZOOM, 0.02),
    "depth shift": (terms.DEPTH_SHIFT, [0.02, -0.015]),
    "baseline": (terms.BASELINE, [0.04, -0.03]),
    "delay": (terms.DELAY, 0.01),
    "readout": ([terms.READOUT, terms.DEPTH_READOUT], 0.02),
    "depth scale": (terms.DEPTH_SCALE, 0.03),
}


@pytest.mark.parametrize("name", ERRORS)
def test_an_edge_predicts_what_an_error_of_the_sensor_does_to_it(name):
    error = np.zeros(terms.TERMS)
    error[ERRORS[name][0]] = ERRORS[name][1]
    key, view = (
        miscalibrated(view_of(ROOM, pose, noise=0.001), error, velocity)
        for pose, velocity in zip(POSES, VELOCITIES, strict=True)
    )
    key, view = (replace(v, timing=replace(v.timing, delay_sigma=1e-4)) for v in (key, view))
    template, levels, truth = template_of(key), pyramid(view), se3.invert(POSES[0]) @ POSES[1]
    fit = align(template, levels, truth)
    edge = edge_from((0, 1), template, levels, fit, fit.information)
    bent, mended = (pose_error(edge.poses_at(each)[0], truth)[0] for each in (0 * error, error))
    assert bent > 0.002
    assert mended < bent / 3
