import numpy as np
import pytest

from line_scenes import AXES, AZIMUTH, random_lines, seen_from
from plumbline_slam.core.arrays import joined
from plumbline_slam.geometry import se2, se3
from plumbline_slam.structure.level_frames import find_frames
from plumbline_slam.structure.level_lines import QUARTER, axis_vectors, fit_attitude


@pytest.mark.parametrize("seed", range(5))
def test_segments_give_the_attitude_and_their_axes(seed):
    rng = np.random.default_rng(seed)
    (axes, points, _), angles = random_lines(rng), rng.normal(0, 0.015, 3)
    lines = seen_from([0, 0, *angles], axes, points)
    fit = fit_attitude(lines, AXES, np.zeros(3), np.eye(3) * 0.03**2)
    assert fit.angles == pytest.approx(angles, abs=np.radians(0.1))
    assert (fit.axes == axes).mean() > 0.9
    assert ((fit.axes == axes) | (fit.axes == -1)).all()


@pytest.mark.parametrize("yaw", [-0.3, 0.0, 0.25])
def test_two_frames_are_found_with_no_prior_on_the_heading(yaw):
    rng, pose = np.random.default_rng(0), [0, 0, yaw, 0.01, -0.01]
    walls = seen_from(pose, *random_lines(rng)[:2])
    furniture = seen_from(pose, *random_lines(rng, 12)[:2], axis_vectors(np.array([AZIMUTH + 0.5])))
    frames, directions, _ = find_frames(joined(walls, furniture), se3.BODY_FROM_OPTICAL)
    misses = se2.wrapped(frames.azimuths + yaw - AZIMUTH - [0, 0.5], QUARTER)
    assert np.abs(misses).max() < np.radians(0.2)
    along = np.abs(walls.normals @ se3.BODY_FROM_OPTICAL[:3, :3] @ directions.vectors.T)
    assert along.min(axis=1).max() < 0.003


def test_no_segments_give_no_frame():
    lines = seen_from(np.zeros(5), np.empty(0, int), np.empty((0, 3)))
    frames, directions, _ = find_frames(lines, se3.BODY_FROM_OPTICAL)
    assert (len(frames.azimuths), len(directions.vectors), directions.up) == (0, 0, None)
