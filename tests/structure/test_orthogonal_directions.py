import numpy as np
import pytest

from plumbline_slam.geometry import se3
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.structure.orthogonal_directions import find_orthogonal_directions
from scenes import degrees_between, random_pose

CAMERA = Camera(640, 480, 520.0, 510.0, 310.0, 245.0)


def segments_along(directions, rng):
    """One segment for each direction, anywhere in the image, with half a pixel of noise."""
    middles = CAMERA.rays(rng.uniform([40, 40], [600, 440], (len(directions), 2)))
    halves = directions * rng.uniform(0.03, 0.12, (len(directions), 1))
    ends = CAMERA.project(np.stack([middles - halves, middles + halves], axis=1))
    return ends + rng.normal(0, 0.5, ends.shape)


def clutter(count, rng):
    return se3.unit(rng.normal(size=(count, 3)))


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("counts", [(30, 30, 30), (50, 25, 0)], ids=["three", "two"])
def test_any_rotation_is_found_among_as_much_clutter(seed, counts):
    rng = np.random.default_rng(seed)
    axes = random_pose(rng, radians=2)[:3, :3]
    order = rng.permutation(2 * sum(counts))
    directions = np.vstack([np.repeat(axes, counts, axis=0), clutter(sum(counts), rng)])[order]
    found = find_orthogonal_directions(segments_along(directions, rng), CAMERA)
    assert degrees_between(axes, found.vectors).min(axis=1).max() < 1.5
    assert np.allclose(found.vectors @ found.vectors.T, np.eye(3))
    assert np.linalg.det(found.vectors) > 0
    regular = (order < sum(counts)) & (found.followed >= 0)
    cosines = np.abs((directions * found.vectors[found.followed]).sum(axis=1))
    assert (cosines[regular] > 0.99).sum() > 0.75 * sum(counts)


@pytest.mark.parametrize("count", [0, 1, 5, 8, 20, 60, 400])
def test_segments_at_random_give_no_directions(count):
    rng = np.random.default_rng(count)
    found = find_orthogonal_directions(segments_along(clutter(count, rng), rng), CAMERA)
    assert found.vectors.shape == (0, 3)
    assert found.followed.tolist() == [-1] * count


@pytest.mark.parametrize("strays", [0, 2, 20])
def test_one_family_of_lines_does_not_give_three_directions(strays):
    rng = np.random.default_rng(strays)
    directions = np.vstack([np.tile([0.0, 1.0, 0.0], (40, 1)), clutter(strays, rng)])
    assert not len(find_orthogonal_directions(segments_along(directions, rng), CAMERA).vectors)


def test_the_pieces_of_two_lines_give_no_directions():
    pieces = np.arange(20, 420, 20).reshape(-1, 2, 1)
    cross = np.vstack([pieces * [1, 0] + [0, 200], pieces * [0, 1] + [250, 0]]).astype(float)
    assert not len(find_orthogonal_directions(cross, CAMERA).vectors)
