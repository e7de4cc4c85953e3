"""Surfels in a voxel hash, against constructed walls."""

import math

import numpy as np
import pytest

from plumbline_slam.map.surface.surfels import EMPTY, SurfelMap, blocking_surfels, nearest_plane

EAST, WEST = (1.0, 0.0, 0.0), (-1.0, 0.0, 0.0)


def add_wall(surfels, x, normal, noise=0.0, shade=1.0):
    """Two metres square, about the x axis."""
    y, z = np.mgrid[-0.99:1:0.02, -0.99:1:0.02].reshape(2, -1)
    points = np.column_stack([np.random.default_rng(0).normal(x, noise, len(y)), y, z])
    surfels.add(points, np.tile(normal, (len(y), 1)), np.full(len(y), shade), np.ones(len(y)))
    return surfels


def test_the_two_sides_of_a_thin_wall_stay_apart():
    surfels = add_wall(add_wall(SurfelMap(), 2.01, WEST, shade=3.0), 2.05, EAST, shade=4.0)
    assert len(surfels) == 2 * 20 * 20
    for facing, distance, shade in ((WEST, 0.31, 3.0), (EAST, -0.35, 4.0)):
        found = nearest_plane(*surfels.table, (1.7, 0.2, 0.3), facing, 0.5)
        assert (found[0], *found[1], found[2]) == pytest.approx((distance, *facing, shade))


def test_nothing_is_found_out_of_reach_or_beside_the_wall():
    table = add_wall(SurfelMap(), 2.01, WEST).table
    assert nearest_plane(*table, (1.7, 0.2, 0.3), WEST, 0.1)[0] == math.inf
    assert nearest_plane(*table, (2.0, 1.2, 0.3), WEST, 1.0)[0] == math.inf
    assert nearest_plane(*SurfelMap().table, (2.0, 0.0, 0.0), WEST, 1.0)[0] == math.inf


@pytest.mark.parametrize("x", [2.0, -70_000.0])
def test_a_noisy_wall_between_two_voxels_is_not_biased(x):
    surfels = add_wall(SurfelMap(), x, WEST, noise=0.02)
    for later in range(1, 5):  # these make the table grow
        add_wall(surfels, x + later, WEST)
    places = [(x - 0.02, y, 0.05) for y in np.arange(-0.95, 1, 0.1)]
    distances = [nearest_plane(*surfels.table, place, WEST, 0.0)[0] for place in places]
    assert np.mean(distances) == pytest.approx(0.02, abs=0.003)


@pytest.mark.parametrize("facing", [EAST, WEST])
def test_a_wall_blocks_rays_from_either_side_but_not_at_its_edge(facing):
    table = add_wall(SurfelMap(), 2.01, facing).table
    ends = np.array([[3.0, 0.3, 0.1], [2.1, 0.3, 0.1], [1.5, 0.0, 0.0], [4.0, 2.04, 0.0]])
    slots = blocking_surfels(*table, np.zeros(3), ends, np.full(4, 0.15))
    assert (slots != EMPTY).tolist() == [True, False, False, False]
