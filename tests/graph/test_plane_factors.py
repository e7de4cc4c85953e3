import numpy as np
import pytest
from numpy.testing import assert_allclose

from plumbline_slam.geometry import se3
from plumbline_slam.graph import plane_factors as factors
from plumbline_slam.graph.links import Links
from plumbline_slam.vision.warp import WARP_TERMS
from scenes import derivative, random_pose


@pytest.fixture(params=range(4))
def rng(request):
    return np.random.default_rng(request.param)


def assert_jacobians(terms, sizes, atol=1e-6):
    """`terms(*steps)` gives the errors, then one Jacobian per step."""
    splits = np.cumsum(sizes)[:-1]
    numeric = derivative(lambda step: terms(*np.split(step, splits))[0], sum(sizes))
    analytic = np.concatenate(terms(*map(np.zeros, sizes))[1 : 1 + len(sizes)], axis=-1)
    assert_allclose(analytic, numeric, atol=atol)


def tilted(normals, step):
    return se3.unit(normals + se3.tangent_basis(normals) @ step[:2])


@pytest.mark.parametrize(("misfit", "sizes"), [(0.05, (6, 6)), (0.0, (6, 6, WARP_TERMS))])
def test_link(rng, misfit, sizes):
    poses = np.array([random_pose(rng), random_pose(rng)])
    measured = se3.invert(poses[0]) @ poses[1] @ random_pose(rng, misfit, misfit)
    root = rng.normal(size=(6, 6))
    link = Links.single(0, 1, measured, root @ root.T, rng.normal(size=(6, WARP_TERMS)))

    def terms(first, second, warp=(0.0,) * WARP_TERMS):
        moved = poses @ se3.from_vector(np.array([first, second]))
        return factors.link_terms(link.unwarped(np.array(warp)), moved)

    assert_jacobians(terms, sizes, atol=1e-5)


def test_sighting(rng):
    pose, normal = random_pose(rng)[None], se3.unit(rng.normal(size=(1, 3)))
    seen, roots, offset = rng.normal(size=(1, 3)), rng.normal(size=(1, 3, 3)), rng.normal(size=1)
    assert_jacobians(
        lambda move, plane, change: factors.sighting_terms(
            seen + change,
            roots,
            pose @ se3.from_vector(move),
            tilted(normal, plane),
            offset + plane[2],
        ),
        (6, 3, 3),
    )


def test_a_true_sighting_has_no_error(rng):
    pose, points = random_pose(rng), rng.normal(size=(3, 3))
    world = se3.apply(pose, points)
    normal = se3.unit(np.cross(world[1] - world[0], world[2] - world[0]))[None]
    seen = np.linalg.solve(points, np.ones(3))[None]
    terms = factors.sighting_terms(seen, np.eye(3)[None], pose[None], normal, normal @ world[0])
    assert_allclose(terms[0], 0, atol=1e-9)


def test_trueness_of_a_wall_and_a_floor(rng):
    normals, azimuths = se3.unit(rng.normal(size=(2, 3))), np.array([rng.normal(), np.nan])
    assert_jacobians(
        lambda plane, turn: factors.trueness_terms(tilted(normals, plane), azimuths + turn), (3, 1)
    )


def test_level_and_upright_lines(rng):
    circles, azimuths = se3.unit(rng.normal(size=(2, 3))), np.array([rng.normal(), np.nan])
    poses = np.array([random_pose(rng), random_pose(rng)])
    assert_jacobians(
        lambda move, turn: factors.line_terms(
            circles, (poses @ se3.from_vector(move))[:, :3, :3], azimuths + turn
        ),
        (6, 1),
    )
