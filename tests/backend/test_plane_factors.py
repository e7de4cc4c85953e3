import numpy as np
import pytest
from numpy.testing import assert_allclose

from plumbline_slam.backend.edges import Edges
from plumbline_slam.backend.factors import planes as factors
from plumbline_slam.frontend.rgbd.calibration import TERMS
from plumbline_slam.geometry import se3
from scenes import derivative, random_pose


@pytest.fixture(params=range(4))
def rng(request):
    return np.random.default_rng(request.param)


def assert_jacobians(terms, sizes, atol=1e-6):
    """`terms(*steps)` gives the errors, then the derivatives by the steps, side by side."""
    splits = np.cumsum(sizes)[:-1]
    numeric = derivative(lambda step: terms(*np.split(step, splits))[0], sum(sizes))
    analytic = terms(*map(np.zeros, sizes))[1][..., : sum(sizes)]
    assert_allclose(analytic, numeric, atol=atol)


def tilted(normals, step):
    return se3.unit(normals + se3.tangent_basis(normals) @ step[:2])


@pytest.mark.parametrize(("misfit", "sizes"), [(0.05, (6, 6)), (0.0, (6, 6, TERMS))])
def test_link(rng, misfit, sizes):
    poses = np.array([random_pose(rng), random_pose(rng)])
    measured = se3.invert(poses[0]) @ poses[1] @ random_pose(rng, misfit, misfit)
    root = rng.normal(size=(6, 6))
    link = Edges.single(0, 1, measured, root @ root.T, rng.normal(size=(6, TERMS)))

    def terms(first, second, calibration=(0.0,) * TERMS):
        moved = poses @ se3.from_vector(np.array([first, second]))
        return factors.edge_terms(link.calibrated(np.array(calibration)), root.T[None], moved)

    assert_jacobians(terms, sizes, atol=1e-5)


def test_sighting(rng):
    pose, normal = random_pose(rng)[None], se3.unit(rng.normal(size=(1, 3)))
    seen, roots, offset = rng.normal(size=(1, 3)), rng.normal(size=(1, 3, 3)), rng.normal(size=1)
    assert_jacobians(
        lambda move, plane, change: factors.observation_terms(
            seen + change,
            roots,
            pose @ se3.from_vector(move),
            tilted(normal, plane),
            se3.tangent_basis(normal),
            offset + plane[2],
        ),
        (6, 3, 3),
    )


def test_a_true_sighting_has_no_error(rng):
    pose, points = random_pose(rng), rng.normal(size=(3, 3))
    world = se3.apply(pose, points)
    normal = se3.unit(np.cross(world[1] - world[0], world[2] - world[0]))[None]
    seen = np.linalg.solve(points, np.ones(3))[None]
    plane = normal, se3.tangent_basis(normal), normal @ world[0]
    terms = factors.observation_terms(seen, np.eye(3)[None], pose[None], *plane)
    assert_allclose(terms[0], 0, atol=1e-9)


def test_trueness_of_a_wall_a_floor_and_a_slanted_plane(rng):
    normals, azimuths = se3.unit(rng.normal(size=(3, 3))), rng.normal(size=2)
    followed, sigmas = np.array([2, 0, factors.NO_DIRECTION]), np.array([0.5, 2.0, 1.0])

    def terms(plane, turn):
        moved = tilted(normals, plane), se3.tangent_basis(normals)
        return factors.alignment_terms(*moved, sigmas, azimuths + turn, followed)

    assert_jacobians(terms, (3, 1))
    facing = [np.cos(azimuths[1]), np.sin(azimuths[1]), 0]
    sines = np.linalg.norm(np.cross(normals[:2], [facing, [0, 0, 1]]), axis=1)
    lengths = np.linalg.norm(terms(np.zeros(3), 0.0)[0], axis=1)
    assert_allclose(lengths, [*(sines / sigmas[:2]), 0])


def test_level_upright_stray_and_ambiguous_lines(rng):
    poses, azimuths = np.array([random_pose(rng), random_pose(rng)]), np.zeros(1)
    in_map = se3.unit(np.array([[1, 0.05, 1], [1, 1, -0.05], [1, 1, 1], [1, 0.05, 0.05]]))
    keyframes, sigmas = np.array([0, 1, 0, 1]), np.full(4, 0.5)
    circles = np.einsum("nji,nj->ni", poses[keyframes, :3, :3], in_map)

    def terms(turn, swing, focal=(0.0,)):
        zoomed = se3.unit(circles * (1, 1, np.exp(-focal[0])))
        turned = poses @ se3.from_vector(np.append(np.zeros(3), turn))
        return factors.line_terms(keyframes, zoomed, sigmas, turned, azimuths + swing, 0.1)

    assert_jacobians(terms, (3, 1, 1))
    errors, _, followed = terms(np.zeros(3), 0.0)
    assert followed.tolist() == [1, 0, factors.NO_DIRECTION, factors.NO_DIRECTION]
    assert_allclose(errors[:, 0], [2 * in_map[0, 1], 2 * in_map[1, 2], 0, 0])
