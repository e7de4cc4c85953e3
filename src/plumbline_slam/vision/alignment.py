"""Aligning a view with a keyframe's template, by depth and by grey values at once."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.geometry.small_matrices import plus, product, solve
from plumbline_slam.kernels import kernel
from plumbline_slam.vision.normal_equations import DAMPING
from plumbline_slam.vision.pose_steps import step_between, stepped
from plumbline_slam.vision.pose_system import Pairing, Term, combined, depth_skew, paired, terms_at
from plumbline_slam.vision.residuals import POINT, SLOPE
from plumbline_slam.vision.template import AT_REST, Template
from plumbline_slam.vision.view import LEVELS, View
from plumbline_slam.vision.warp import warp_basis

ITERATIONS = (3, 3, 5, 12)
"""At most, per level, finest first."""
PRIOR_WEIGHTS = (1.0, 0.3, 0.03, 0.01)
"""Coarse levels heed priors only where the images say nothing, so a jolt cannot hold them back."""
PRIOR_WIDTH = 3.0
"""The sigmas at which a prior has half its weight: motion is mostly smooth, but not always."""
CONVERGED_PIXELS = (0.1, 0.15, 0.15, 0.08)
"""A level ends when a step moves the image by less than this many of its pixels. The coarsest
must not stop on its way, and the middle ones need only get near."""
WARP_LEVEL = 1
"""The warp is smooth, so the samples of this level show its effect well enough."""


@dataclass(frozen=True)
class Prior:
    """What else is known of the pose."""

    key_from_camera: Array
    information: Array
    """6x6, of a small motion of the camera."""


@dataclass(frozen=True)
class Alignment:
    key_from_camera: Array
    information: Array
    """6x6, from the images alone: zero along any direction that they leave open."""
    surface_count: int
    """Surface samples that met a depth reading."""
    surface_agreement: float
    """The share of those whose depth agrees."""
    edge_count: int
    """Edge samples in view."""
    edge_agreement: float
    """The share of those that were found again."""


def align(
    template: Template,
    levels: list[View],
    guess: Array,
    priors: Sequence[Prior] = (),
    coarsest: int = LEVELS - 1,
    velocity: Array = AT_REST,
) -> Alignment:
    """Refine the `guess` of `key_from_camera` by robust Gauss-Newton steps, coarse to fine.

    `velocity` is the camera's at this view, as a small motion per second.
    """
    pose, light = np.array(guess, float, order="C"), np.array([1.0, 0.0])
    skew = depth_skew(template, guess, velocity)
    prior_poses = np.reshape([prior.key_from_camera for prior in priors], (-1, 4, 4))
    informations = np.reshape([prior.information for prior in priors], (-1, 6, 6))
    for level in range(coarsest, -1, -1):
        pair = paired(template, levels, level)
        pose, system, counts = _refined(
            pair, pose, light, skew, prior_poses, informations, template.typical_depth
        )
    surface_count, surface_agreeing, edge_count, edge_agreeing = counts
    return Alignment(
        se3.renormalised(pose),
        (system[:, :6] + system[:, :6].T) / 2,
        surface_count,
        surface_agreeing / max(surface_count, 1),
        edge_count,
        edge_agreeing / max(edge_count, 1),
    )


@kernel
def _refined(
    pair: Pairing,
    pose: Array,
    light: Array,
    skew: Array,
    prior_poses: Array,
    informations: Array,
    depth: float,
) -> tuple[Array, Array, tuple[int, int, int, int]]:
    """The pose after one level's steps, with the last system and counts. Changes `light`."""
    for _ in range(ITERATIONS[pair.level]):
        surface, edges = terms_at(pair, pose, light)
        system, by_step = combined(surface, edges, skew)
        total = system.copy()
        for k in range(len(informations)):
            miss = step_between(prior_poses[k], pose)
            _add_prior(total, miss, informations[k], PRIOR_WEIGHTS[pair.level])
        # The solution leads uphill, so the step is its negative.
        uphill = solve(plus(DAMPING.copy(), 1.0, total[:, :6].copy()), total[:, 6:].copy())
        pose, radians = stepped(pose, -uphill.ravel()), 0.0
        for i in range(6):
            radians = max(radians, abs(uphill[i, 0]) / (depth if i < 3 else 1.0))
        for k in range(2):
            light[k] -= by_step[k, 6]
            for i in range(6):
                light[k] += by_step[k, i] * uphill[i, 0]
        if radians * pair.intrinsics[0] < CONVERGED_PIXELS[pair.level]:
            break
    return pose, system, (surface.in_view, surface.agreeing, edges.in_view, edges.agreeing)


@kernel
def _add_prior(system: Array, error: Array, information: Array, weight: float) -> None:
    pull, squared = product(information, error.reshape(6, 1)), 0.0
    for i in range(6):
        squared += pull[i, 0] * error[i]
    weight /= 1 + squared / PRIOR_WIDTH**2
    for i in range(6):
        system[i, 6] += weight * pull[i, 0]
        for j in range(6):
            system[i, j] += weight * information[i, j]


def warp_response(
    template: Template, levels: list[View], key_from_camera: Array, velocity: Array = AT_REST
) -> Array:
    """6xWARP_TERMS: how an aligned pose would move if a warp were taken out of both depths."""
    pose, light = np.array(key_from_camera, float, order="C"), np.array([1.0, 0.0])
    pair, skew = paired(template, levels, WARP_LEVEL), depth_skew(template, pose, velocity)
    light -= combined(*terms_at(pair, pose, light), skew)[1][:, 6]
    surface, edges = terms_at(pair, pose, light)
    surface = _with_warp(surface, pose, template.camera, is_surface=True)
    system = combined(surface, _with_warp(edges, pose, template.camera, is_surface=False), skew)[0]
    return -np.linalg.solve(system[:, :6] + DAMPING, system[:, 7:])


def _with_warp(term: Term, key_from_camera: Array, camera: Camera, is_surface: bool) -> Term:
    """With the residuals' derivatives by a warp that is taken out of both depth images."""
    table = term.table[:, : len(term.roots)]
    points, slopes = table[POINT : POINT + 3].T, table[SLOPE : SLOPE + 3].T
    in_key = se3.apply(key_from_camera, points)
    outwards = np.einsum("ni,ni->n", slopes @ key_from_camera[:3, :3].T, in_key) * in_key[:, 2]
    derivatives = outwards[:, None] * warp_basis(in_key, camera)
    if is_surface:
        outwards = np.einsum("ni,ni->n", slopes, points) * points[:, 2]
        derivatives -= outwards[:, None] * warp_basis(points, camera)
    return term._replace(table=np.ascontiguousarray(np.vstack([table, derivatives.T]), np.float32))
