from dataclasses import replace

import numpy as np
import pytest

from plumbline_slam.frontend.rgbd.cells import cells_of
from plumbline_slam.frontend.rgbd.dynamic_mask import MEMORY, DynamicMask, MotionDetector
from plumbline_slam.frontend.rgbd.surface import CELL, measure_surface
from plumbline_slam.geometry import se3
from scenes import ROOM, camera_at, view_of

POSES = camera_at(), camera_at(0.1, 0.05, yaw=0.05)
KEY_FROM_CAMERA = se3.invert(POSES[0]) @ POSES[1]
KEY, VIEW = (view_of(ROOM, pose, noise=0.001, seed=k) for k, pose in enumerate(POSES))
BODY = np.zeros((60, 80), bool)
BODY[5:40, 30:45] = True


def with_body(view, depth=1.2, body=BODY):
    pixels = body.repeat(CELL, axis=0).repeat(CELL, axis=1)
    return replace(view, inverse_depth=np.where(pixels, np.float32(1 / depth), view.inverse_depth))


def detected(view, background, last=None, seconds=0.03):
    frame, surface = DynamicMask.empty(view), measure_surface(view.inverse_depth, view.camera)
    detector = MotionDetector(frame, surface, None, last or frame, np.eye(4), seconds)
    return detector.detect([(background, KEY_FROM_CAMERA)], 0.0)


def test_a_body_in_free_space_is_masked_and_nothing_else():
    assert not detected(VIEW, cells_of(KEY)).share
    assert (detected(with_body(VIEW), cells_of(KEY)).mask == BODY).all()


def test_a_body_that_the_keyframe_has_too_is_masked_whole_once_it_steps_aside():
    stepped = np.roll(BODY, 12, axis=1)
    assert detected(with_body(VIEW, body=stepped), cells_of(with_body(KEY))).mask[stepped].all()


@pytest.mark.parametrize(("seconds", "is_masked"), [(0.03, True), (1.1 * MEMORY, False)])
def test_where_no_keyframe_has_seen_it_stays_masked_only_for_a_while(seconds, is_masked):
    view = with_body(VIEW)
    carried = detected(view, 0 * cells_of(KEY), detected(view, cells_of(KEY)), seconds)
    assert (carried.mask == BODY & is_masked).all()


def test_a_keyframe_in_a_crowd_inherits_what_was_behind():
    background = detected(with_body(VIEW), cells_of(KEY)).background(
        [(cells_of(KEY), KEY_FROM_CAMERA)]
    )
    assert background == pytest.approx(cells_of(VIEW), abs=0.03)
