"""The normal equations for a view's pose from both kinds of residual, on one level of the pyramid.

See `normal_equations` for the form of a system.
"""

import math
from typing import NamedTuple

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel
from plumbline_slam.frontend.rgbd.calibration import (
    DELAY,
    DEPTH_BIAS,
    DEPTH_READOUT,
    READOUT,
    Timing,
)
from plumbline_slam.frontend.rgbd.normal_equations import (
    MIN_SAMPLES,
    cauchy_roots,
    normal_equations,
)
from plumbline_slam.frontend.rgbd.observability import above_noise, witnesses
from plumbline_slam.frontend.rgbd.residuals import ROWS, edge_residuals, surface_residuals
from plumbline_slam.frontend.rgbd.template import Template
from plumbline_slam.frontend.rgbd.view import View
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.pose_steps import inverted, stepped
from plumbline_slam.geometry.small_matrices import plus, product, solve, transposed

SAMPLE_WEIGHTS = (1 / 16, 1 / 8, 1 / 4, 1 / 4)
"""Independent readings per sample, per level: neighbouring samples share most of their error."""
BIASED_WEIGHT = 0.25
"""Weight of depth from a biased sensor: many samples share the bias left after calibration."""
SURFACE_SLACK = (0.05, 0.15, 0.25, 0.3)
"""Pixels of position error that a surface sample may have, per level."""
EDGE_SLACK = 0.15
"""Pixels of position error that an edge sample has."""
SHADING_NOISE = 2.0
"""Grey levels by which gloss and vignetting change a surface between two views."""


class Pairing(NamedTuple):
    """A template's samples of one level, and the images that they are sought in."""

    level: int
    surface: Array
    inverse_depth: Array
    depth_intrinsics: tuple[float, float, float, float]
    depth_noise: float
    depth_weight: float
    edges: Array
    image: Array
    intrinsics: tuple[float, float, float, float]
    grey_noise: float


class Term(NamedTuple):
    """One kind of residual."""

    table: Array
    roots: Array
    """Square roots of the weights of the samples in view; empty if there are too few."""
    in_view: int
    agreeing: int


def paired(template: Template, levels: list[View], level: int) -> Pairing:
    # Surface samples are means over cells, so a finer depth image would only add noise.
    depth, grey = levels[max(level, 1)], levels[level]
    return Pairing(
        level,
        template.surface[level],
        depth.inverse_depth,
        depth.camera.intrinsics,
        template.depth_noise,
        BIASED_WEIGHT if depth.calibration[DEPTH_BIAS].any() else 1.0,
        template.edges[level],
        grey.image,
        grey.camera.intrinsics,
        math.hypot(template.image_noise, SHADING_NOISE),
    )


class MotionDistortion(NamedTuple):
    """Motion distortion of a view: rolling shutter, and depth delay relative to the keyframe's."""

    readout: Array
    depth_readout: Array
    """Small motions from the top row to the bottom row."""
    offset: Array
    by_delays: Array
    """The depth's pose is off the image's by `offset + by_delays @ delays` (6x2), where `delays`
    are the view's and the keyframe's, each in its own sigmas."""


def motion_distortion_of(
    template: Template, view: View, key_from_camera: Array, timing: Timing
) -> MotionDistortion:
    """`timing` is the view's true timing; the view is already corrected for `view.timing`."""
    calibration, key, taken_out = view.calibration, template.timing, view.timing
    left = timing.velocity - taken_out.velocity
    key_velocity = se3.adjoint(se3.invert(key_from_camera)) @ key.velocity
    return MotionDistortion(
        calibration[READOUT] * left,
        calibration[DEPTH_READOUT] * left,
        calibration[DELAY] * left - taken_out.delay * taken_out.velocity + key.delay * key_velocity,
        np.column_stack([timing.delay_sigma * timing.velocity, -key.delay_sigma * key_velocity]),
    )


@kernel
def terms_at(
    pair: Pairing, key_from_camera: Array, nuisance: Array, skew: MotionDistortion
) -> tuple[Term, Term]:
    """The surface's residuals and the edges'. `nuisance` is gain, offset and the two delays."""
    offset = skew.offset.copy()
    for i in range(6):
        offset[i] += skew.by_delays[i, 0] * nuisance[2] + skew.by_delays[i, 1] * nuisance[3]
    pose, depth_pose = inverted(key_from_camera), inverted(stepped(key_from_camera, offset))
    weight = SAMPLE_WEIGHTS[pair.level]
    x, y, z = pose[0, 3], pose[1, 3], pose[2, 3]

    table = np.empty((ROWS, len(pair.surface)), np.float32)
    noise, slack = pair.depth_noise, SURFACE_SLACK[pair.level]
    count, agreeing = surface_residuals(
        pair.surface,
        depth_pose,
        skew.depth_readout,
        pair.inverse_depth,
        pair.depth_intrinsics,
        noise,
        slack,
        table,
    )
    surface = Term(table, cauchy_roots(table, count, weight * pair.depth_weight), count, agreeing)

    table = np.empty((ROWS, len(pair.edges)), np.float32)
    parallax = math.sqrt(x * x + y * y + z * z) * pair.intrinsics[0]
    slack = math.hypot(EDGE_SLACK, parallax * noise)
    count, agreeing = edge_residuals(
        pair.edges,
        pose,
        skew.readout,
        nuisance,
        pair.image,
        pair.intrinsics,
        pair.grey_noise,
        slack,
        table,
    )
    return surface, Term(table, cauchy_roots(table, count, weight), count, agreeing)


@kernel
def combined(
    surface: Term, edges: Term, nuisance: Array, skew: MotionDistortion
) -> tuple[Array, Array]:
    """The system of both terms, and the solved system (4xM) of the nuisance parameters."""
    by_surface, surface_noise, _ = normal_equations(surface.table, surface.roots)
    by_edges, edge_noise, light = normal_equations(edges.table, edges.roots)
    by_surface, open_to_surface = above_noise(by_surface, surface_noise)
    by_edges, open_axes = above_noise(by_edges, edge_noise)
    by_surface, delays = _without_delays(by_surface, skew.by_delays, nuisance[2:])
    system = plus(by_surface, 1.0, by_edges)
    if len(edges.roots) == 0:
        open_axes = open_to_surface
    elif len(surface.roots) > 0:
        # Two terms with nearly the same unobservable direction would falsely constrain it.
        both = product(surface_noise, solve(plus(surface_noise, 1.0, edge_noise), edge_noise))
        system, open_axes = above_noise(system, both)
    for term in (surface, edges):
        selected, count = witnesses(term.table, term.roots, open_axes)
        if count >= MIN_SAMPLES:
            theirs, noise, _ = normal_equations(term.table, selected)
            system = plus(system, 1.0, above_noise(theirs, noise)[0])
    return system, np.concatenate((light, delays))


@kernel
def _without_delays(system: Array, by_delays: Array, delays: Array) -> tuple[Array, Array]:
    """The Schur complement of the delays, whose prior is a unit normal, and their solved system."""
    coupling, across = product(system[:, :6].copy(), by_delays), transposed(by_delays)
    inner, right = product(across, coupling), product(across, system)
    for i in range(len(inner)):
        inner[i, i] += 1.0
        right[i, 6] += delays[i]
    solved = solve(inner, right)
    return plus(system, -1.0, product(coupling, solved)), solved
