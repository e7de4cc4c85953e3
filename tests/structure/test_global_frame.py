import numpy as np
import pytest
from numpy.testing import assert_allclose

from plumbline_slam.geometry import se3
from plumbline_slam.structure.global_frame import VERTICAL, GlobalFrame, horizontals
from plumbline_slam.structure.local_frame import Directions
from plumbline_slam.structure.rotation_averaging import l1_mean, rotation_from_directions
from scenes import camera_at

ROTATION = camera_at(yaw=0.7, pitch=0.2)[:3, :3]
ONE_DEGREE = np.radians(1)


def seeing(walls, floor=True, support=0.3):
    """Directions for `walls`, which maps track ids to azimuths in degrees."""
    vectors = np.vstack([VERTICAL, horizontals(np.radians(list(walls.values())))]) @ ROTATION
    seen = Directions(vectors, np.array([0, *walls]), np.full(len(vectors), support), ROTATION[2])
    return seen if floor else seen.selected(np.arange(1, len(vectors)))


def test_directions_are_born_die_and_revive():
    frame = GlobalFrame(False, ONE_DEGREE)
    for walls, active in [({1: 10, 2: 75}, {0, 1, 2}), ({2: 75}, {0, 2}), ({3: 192}, {0, 1})]:
        frame.associate(seeing(walls), ROTATION)
        assert set(frame._axis_of_track.values()) == active
    assert_allclose(np.degrees(frame.azimuths), [10, 75])


def test_a_faint_direction_is_born_only_if_it_lasts():
    frame, counts = GlobalFrame(False, ONE_DEGREE), []
    for track in (1, 2, 3, 3, 3):
        frame.associate(seeing({track: 30}, support=0.05), ROTATION)
        counts.append(len(frame.azimuths))
    assert counts == [0, 0, 0, 0, 1]


def test_a_manhattan_frame_takes_no_third_wall():
    frame = GlobalFrame(True, ONE_DEGREE)
    frame.associate(seeing({1: 10, 2: 55}), ROTATION)
    assert_allclose(np.degrees(frame.azimuths), [10, 100])


def test_two_directions_correct_the_whole_prediction_and_one_only_its_own_tilt():
    frame = GlobalFrame(False, ONE_DEGREE)
    frame.associate(seeing({1: 0, 2: 70}), ROTATION)
    about_x, about_z = se3.rotation_from_vector(np.array([[0.1, 0, 0], [0, 0, 0.12]]))
    predicted = about_z @ about_x @ ROTATION
    full = frame.heading(seeing({1: 0, 2: 70}, floor=False), predicted)
    assert full.is_full
    assert_allclose(full.map_from_camera, ROTATION, atol=1e-9)
    held = frame.heading(seeing({1: 0}, floor=False), predicted)
    assert not held.is_full
    assert_allclose(held.map_from_camera, about_x @ ROTATION, atol=1e-9)
    assert_allclose(held.information @ ROTATION[0], 0, atol=1e-6)
    assert frame.heading(seeing({9: 0}, floor=False), predicted) is None


def test_the_heading_is_as_strong_as_its_evidence_but_no_truer_than_a_wall():
    frame = GlobalFrame(False, ONE_DEGREE)
    frame.associate(seeing({1: 0}), ROTATION)
    informations = (
        frame.heading(seeing({1: 0}, support=s), ROTATION).information for s in (0.02, 1)
    )
    weak, strong = (np.degrees((ROTATION[2] @ i @ ROTATION[2]) ** -0.5) for i in informations)
    assert weak > 1.4
    assert strong == pytest.approx(1.0, abs=0.02)


def test_the_l1_mean_ignores_an_outlier():
    turns = np.array([[0.001, 0, 0], [0, 0.001, 0], [-0.001, 0, 0], [0, -0.001, 0], [0, 0, 0.3]])
    mean = l1_mean(ROTATION @ se3.rotation_from_vector(turns), np.ones(5))
    assert np.degrees(se3.rotation_angle(ROTATION.T @ mean)) < 0.1


def test_one_wrong_direction_in_five_hardly_turns_the_rotation():
    axes = np.vstack([VERTICAL, horizontals(np.radians([0, 50, 95, 140]))])
    seen = np.vstack([axes[:4], horizontals(np.radians(150.0))]) @ ROTATION
    found = rotation_from_directions(axes, seen, np.ones(5))
    assert np.degrees(se3.rotation_angle(ROTATION.T @ found)) < 0.2
