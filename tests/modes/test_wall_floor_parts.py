import numpy as np
import pytest

from plumbline_slam.map.landmarks.floor_corners import Corners, Landmarks
from plumbline_slam.modes.wall_floor import corridor
from plumbline_slam.modes.wall_floor.constellation import overlay
from plumbline_slam.modes.wall_floor.wall_votes import wall_rays


def wall(aside, start, end):
    ahead = np.arange(start, end, 0.05)
    return np.column_stack([ahead, 0 * ahead + aside, 0 * ahead])


def across(ahead, right, left):
    aside = np.arange(right, left, 0.05)
    return np.column_stack([0 * aside + ahead, aside, 0 * aside + np.pi / 2])


def test_a_side_is_the_nearest_long_wall():
    points = np.vstack([wall(1.1, 0, 4), wall(1.6, 0, 6), wall(0.4, 2, 2.3), wall(-0.7, 1, 3)])
    points = corridor.along_course(np.vstack([points, across(3.0, -2, 2)]))
    for sense, distance, end in (1, 1.1, 3.85), (-1, 0.7, 2.85):
        found, ahead = corridor.side_wall(points, sense)
        assert (found, corridor.reach(ahead)) == pytest.approx((distance, end))
    assert np.isnan(corridor.side_wall(wall(1.0, 0, 4), -1)[0])


def test_a_far_wall_shows_a_corridor_and_a_short_edge_does_not():
    assert corridor.has_wall(wall(1.0, 5, 7))
    assert not corridor.has_wall(wall(1.0, 3, 3.4))


def test_a_wall_hides_what_is_behind_it_but_not_behind_its_end():
    points = np.array([[3.0, 2.0, 0], [8.0, 2.0, 0], [2.0, 1.05, 0]])
    side = corridor.side_wall(wall(1.0, 0, 3), 1)
    assert corridor.is_behind(points, 1, *side).tolist() == [True, False, False]


def test_a_lamps_reflection_does_not_end_the_floor():
    points = np.vstack([across(5.0, -1, -0.1), across(2.5, -0.1, 0.1), across(5.0, 0.1, 1)])
    assert corridor.clear_ahead(points) == 5.0
    assert corridor.clear_ahead(wall(1.0, 2, 40)) == corridor.FARTHEST
    assert np.isnan(corridor.clear_ahead(np.empty((0, 3))))


def test_a_doubtful_pixel_votes_only_on_a_landmarks_line():
    points = np.array([[3.0, 1.0, 0.0], [3.0, -1.0, 0.0]])
    foot = Corners(points, np.full((2, 2), 0.15), np.zeros(2))
    rays = wall_rays(foot, np.array([[5.0, 1.0, 0.0]]))
    ends = rays.origins + rays.distances[:, None] * rays.directions
    assert ends[rays.has_echo] == pytest.approx(points[:1, :2])
    assert np.abs(ends[~rays.has_echo, 1]) == pytest.approx([0.845] * 2, abs=0.001)


def doors(places, first_id=0):
    """Each has two edges on the left wall, and two on the right."""
    edges = [(x + u, y, 0.0) for x in places for u, y in ((0, 1), (0.9, 1), (2, -1), (2.9, -1))]
    ids = first_id + np.arange(len(edges))
    return Landmarks(ids, np.array(edges), None, np.resize([1, -1], len(edges)))


def test_a_constellation_gives_its_shift_and_its_twins():
    found = overlay(doors([4.6, 8.6], 100), doors([0, 4, 8, 12]), reach=2.0)
    assert found.shift == pytest.approx([-0.6, 0.0])
    assert found.twins.tolist() == [[4 + k, 100 + k] for k in range(8)]


@pytest.mark.parametrize(
    ("new", "reach"),
    [([5.8, 9.8], 2.5), ([4.6], 2.0), ([4.6, 9.7, 11.3], 2.0)],
    ids=["the next door is as likely", "too few", "other doors"],
)
def test_a_doubtful_constellation_closes_nothing(new, reach):
    assert overlay(doors(new, 100), doors([0, 4, 8, 12]), reach) is None
