"""Every factor in `backend/factors` against finite differences.

A factor's fields are filled by name from `measurements`; any other number or array gets positive
values. A factor that needs more fails here until `measurements` or `special` gives it.
"""

import importlib
import pkgutil
from dataclasses import fields

import numpy as np
import pytest
from numpy.testing import assert_allclose

from line_scenes import AXES, AZIMUTH, path, random_lines, true_graph
from plumbline_slam.backend import factors
from plumbline_slam.backend.edges import Edges
from plumbline_slam.backend.factor import Factor
from plumbline_slam.backend.factors.segment_direction import Segments
from plumbline_slam.backend.variables import NONE, TILT, manifold_of
from plumbline_slam.frontend.rgbd.calibration import TERMS
from plumbline_slam.geometry import se3
from scenes import derivative, random_pose

COUNT = 3
"""Of the variables in most blocks, and of the measurements in most factors."""
PAIRS = np.array([[0, 1], [1, 2], [0, 2]])
MODULES = [
    importlib.import_module(each.name)
    for each in pkgutil.iter_modules(factors.__path__, f"{factors.__name__}.")
]


def kinds_in(module):
    classes = (each for each in vars(module).values() if isinstance(each, type))
    return [k for k in classes if issubclass(k, Factor) and k.__module__ == module.__name__]


def variables(rng):
    """A floor, a wall and a slanted plane; and everything else at random."""
    wall = np.cos(AZIMUTH), np.sin(AZIMUTH), 0
    normals = se3.unit(np.array([(0, 0, 1), wall, (1, -1, 1)]) + rng.normal(0, 0.02, (COUNT, 3)))
    return {
        "poses": np.array([random_pose(rng) for _ in range(COUNT)]),
        "planes": np.column_stack([normals, rng.normal(size=COUNT)]),
        "azimuths": np.array([[AZIMUTH + 0.005]]),
        "calibration": rng.normal(0, 0.01, (1, TERMS)),
        "floor_poses": path(rng, COUNT),
        "yaw_offset": rng.normal(0, 0.1, (1, 1)),
        "line_shifts": rng.normal(0, 0.1, (COUNT, 2)),
    }


def measurements(rng, values):
    poses, everyone = values["poses"], np.arange(COUNT)
    errors = se3.from_vector(rng.normal(0, 0.03, (COUNT, 6)))
    between = se3.invert(poses[PAIRS[:, 0]]) @ poses[PAIRS[:, 1]]
    roots = rng.normal(size=(COUNT, 6, 6))
    calibration = rng.normal(size=(COUNT, 6, TERMS)), rng.normal(size=(COUNT, TERMS, TERMS + 1))
    # A level segment, an upright one and a stray one.
    circles = se3.unit(np.array([[*AXES[1, :2], 1], [1, 1, 0.005], [1, 1, 1]]))
    graph = true_graph(path(rng, COUNT), random_lines(rng, COUNT))
    graph.lines.rows["held"] = [[3e4, 1e4], [1e4, 2e4]]
    return {
        **dict.fromkeys(["keyframes", "planes", "indices", "shift_of_line", "shifted"], everyone),
        "pairs": PAIRS,
        "map_from_camera": poses @ errors,
        "first_from_second": between @ errors,
        "roots": roots,
        "edges": Edges(PAIRS, between, roots.swapaxes(1, 2) @ roots, *calibration),
        "segments": Segments(everyone, (circles[:, None] @ poses[:, :3, :3])[:, 0], np.ones(COUNT)),
        "nodes": graph.nodes.rows,
        "observations": graph.observations.rows,
        "lines": graph.lines.rows,
        "axes": AXES,
        "right_angles": True,
        "needs_line": False,
    }


def special(name, rng, values):
    """Fields of other shapes, or in which the factor differs from the rest."""

    def some(*shape):
        return rng.uniform(0.5, 1.5, (COUNT, *shape))

    if name in ("DenseEdgeFactor", "SegmentDirectionFactor"):
        # The first's Jacobian is for small corrections; the second's segments must pass its gate.
        values["calibration"][:] = 0.0 if name == "DenseEdgeFactor" else 0.002
    return {
        "PriorFactor": {"slot": TILT, "means": some(2), "roots": some(2, 2)},
        "CornerFactor": {"viewer_from_corner": some(3), "roots": some(3, 3)},
        "FloorLoopFactor": {"offsets": some(2)},
        "OdometryFactor": {"steps": some(3), "sigmas": some(2)},
        "PlaneObservationFactor": {
            "coefficients": some(3),
            "roots": some(3, 3),
            "calibration_response": some(3, TERMS),
        },
    }.get(name, {})


def example(kind, rng):
    values = variables(rng)
    known = measurements(rng, values) | special(kind.__name__, rng, values)
    others = {
        f.name: rng.uniform(0.5, 1.5, None if f.type is float else COUNT) for f in fields(kind)
    }
    return kind(**{name: known.get(name, other) for name, other in others.items()}), values


def whole_jacobian(linearised, block, count, size):
    """By every component of every variable of the block: NxRx(count * size)."""
    whole, left = np.zeros((*linearised.residuals.shape, count, size)), 0
    for slot, indices in zip(linearised.slots, linearised.indices.T, strict=True):
        for n in np.flatnonzero((indices != NONE) & (slot.block == block)):
            part = linearised.jacobians[n, :, left : left + slot.size]
            whole[n, :, indices[n], slot.start : slot.start + slot.size] += part
        left += slot.size
    assert left == linearised.jacobians.shape[2]
    return whole.reshape(*linearised.residuals.shape, -1)


def test_every_file_holds_a_factor():
    assert [module.__name__ for module in MODULES if not kinds_in(module)] == []


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", [kind for module in MODULES for kind in kinds_in(module)])
def test_the_jacobian_is_the_residuals_derivative_by_every_variable(kind, seed):
    factor, values = example(kind, np.random.default_rng(seed))
    linearised = factor.linearise(values)
    assert linearised.jacobians.any()
    assert {slot.block for slot in linearised.slots} <= set(values)
    assert linearised.weights is None or linearised.weights.shape == linearised.residuals.shape
    for block, own in values.items():
        size, retract = manifold_of(block, own)

        def residuals(step, block=block, own=own, retract=retract):
            moved = retract(own, step.reshape(len(own), -1))
            return factor.linearise(values | {block: moved}).residuals

        analytic = whole_jacobian(linearised, block, len(own), size)
        tolerance = 1e-6 * max(np.abs(analytic).max(), 1.0)
        assert_allclose(
            analytic, derivative(residuals, len(own) * size), atol=tolerance, err_msg=block
        )
