"""The normal equations for a view's pose from both kinds of residual, on one level of the pyramid.

See `normal_equations` for the form of a system.
"""

import math
from typing import NamedTuple

import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.small_matrices import plus, product, solve, transposed
from plumbline_slam.kernels import kernel
from plumbline_slam.vision.normal_equations import MIN_SAMPLES, cauchy_roots, normal_equations
from plumbline_slam.vision.observability import above_noise, witnesses
from plumbline_slam.vision.pose_steps import inverted
from plumbline_slam.vision.residuals import ROWS, edge_residuals, surface_residuals
from plumbline_slam.vision.template import Template
from plumbline_slam.vision.view import View

SAMPLE_WEIGHTS = (1 / 16, 1 / 8, 1 / 4, 1 / 4)
"""Independent readings per sample, per level: neighbouring samples share most of their error."""
SURFACE_SLACK = (0.05, 0.15, 0.25, 0.3)
"""Pixels of position error that a surface sample may have, per level."""
EDGE_SLACK = 0.15
"""Pixels of position error that an edge sample has."""
SHADING_NOISE = 2.0
"""Grey levels by which gloss and vignetting change a surface between two views."""
SYNC_SIGMA = 0.005
"""Seconds between the exposures of colour and depth. Many cameras do not trigger them together."""


class Pairing(NamedTuple):
    """A template's samples of one level, and the images that they are sought in."""

    level: int
    surface: Array
    inverse_depth: Array
    depth_intrinsics: tuple[float, float, float, float]
    depth_noise: float
    edges: Array
    image: Array
    intrinsics: tuple[float, float, float, float]
    grey_noise: float


class Term(NamedTuple):
    """One kind of residual."""

    table: Array
    roots: Array
    """Of the weights of the samples in view; none if they are too few."""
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
        template.edges[level],
        grey.image,
        grey.camera.intrinsics,
        math.hypot(template.image_noise, SHADING_NOISE),
    )


def depth_skew(template: Template, key_from_camera: Array, velocity: Array) -> Array:
    """6x2: by what the view's depth and the keyframe's may be off their images, as one sigma."""
    key_velocity = se3.adjoint(se3.invert(key_from_camera)) @ template.velocity
    return SYNC_SIGMA * np.column_stack([velocity, key_velocity])


@kernel
def terms_at(pair: Pairing, key_from_camera: Array, light: Array) -> tuple[Term, Term]:
    """The surface's residuals and the edges', at a pose and a `light` (gain, offset)."""
    pose, weight = inverted(key_from_camera), SAMPLE_WEIGHTS[pair.level]
    x, y, z = pose[0, 3], pose[1, 3], pose[2, 3]

    table = np.empty((ROWS, len(pair.surface)), np.float32)
    noise, slack = pair.depth_noise, SURFACE_SLACK[pair.level]
    count, agreeing = surface_residuals(
        pair.surface, pose, pair.inverse_depth, pair.depth_intrinsics, noise, slack, table
    )
    surface = Term(table, cauchy_roots(table, count, weight), count, agreeing)

    table = np.empty((ROWS, len(pair.edges)), np.float32)
    parallax = math.sqrt(x * x + y * y + z * z) * pair.intrinsics[0]
    slack = math.hypot(EDGE_SLACK, parallax * noise)
    count, agreeing = edge_residuals(
        pair.edges, pose, light, pair.image, pair.intrinsics, pair.grey_noise, slack, table
    )
    return surface, Term(table, cauchy_roots(table, count, weight), count, agreeing)


@kernel
def combined(surface: Term, edges: Term, skew: Array) -> tuple[Array, Array]:
    """The system of both terms, and the light's."""
    by_surface, surface_noise, _ = normal_equations(surface.table, surface.roots)
    by_edges, edge_noise, light = normal_equations(edges.table, edges.roots)
    by_surface, open_to_surface = above_noise(by_surface, surface_noise)
    by_edges, open_axes = above_noise(by_edges, edge_noise)
    system = plus(_loosened(by_surface, skew), 1.0, by_edges)
    if len(edges.roots) == 0:
        open_axes = open_to_surface
    elif len(surface.roots) > 0:
        # Two terms that leave open nearly the same direction would pin it between them.
        both = product(surface_noise, solve(plus(surface_noise, 1.0, edge_noise), edge_noise))
        system, open_axes = above_noise(system, both)
    for term in (surface, edges):
        heard, count = witnesses(term.table, term.roots, open_axes)
        if count >= MIN_SAMPLES:
            theirs, noise, _ = normal_equations(term.table, heard)
            system = plus(system, 1.0, above_noise(theirs, noise)[0])
    return system, light


@kernel
def _loosened(system: Array, skew: Array) -> Array:
    """A system whose pose may be off by each column of `skew` (6xN), as one sigma."""
    coupling, across = product(system[:, :6].copy(), skew), transposed(skew)
    inner = product(across, coupling)
    for i in range(len(inner)):
        inner[i, i] += 1.0
    return plus(system, -1.0, product(coupling, solve(inner, product(across, system))))
