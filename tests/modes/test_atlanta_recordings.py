"""The whole mode, on public recordings."""

from dataclasses import replace

import numpy as np
import pytest

from measures import doubled_walls, worst_bow, worst_right_angle
from plumbline_slam import TrackingState, open_recording
from plumbline_slam.geometry.trajectory import compare
from recordings import CORRIDOR, TARGETS
from scenes import mapped


@pytest.mark.parametrize("name", TARGETS)
def test_accuracy(public_data, name):
    recording = open_recording(public_data / name)
    result = mapped(recording.frames())
    assert (result.states != TrackingState.COASTING).sum() == recording.frame_count
    assert compare(result.trajectory, recording.ground_truth).ate <= TARGETS[name]


def test_real_corridors_are_straight_square_single_and_level(public_data):
    result = mapped(open_recording(public_data / CORRIDOR).frames())
    assert worst_right_angle(result.map) <= 1.0
    assert worst_bow(result.map) < 0.06
    assert doubled_walls(result.map) == 0
    assert np.std(result.trajectory.positions[:, 2]) < 0.03


def test_a_camera_carried_14_metres_back_finds_itself_in_frames_that_it_has_not_seen(public_data):
    frames = list(open_recording(public_data / CORRIDOR).frames())
    played = frames[::2] + frames[1:60:2]
    result = mapped(replace(frame, stamp=k * 400_000_000) for k, frame in enumerate(played))
    before, again = result.trajectory.positions[:31], result.trajectory.positions[110:]
    between = (before[:-1] + before[1:]) / 2
    assert np.linalg.norm(again - between, axis=1)[2:].max() < 0.1
