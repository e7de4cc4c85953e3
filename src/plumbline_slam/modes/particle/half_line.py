"""The half-line landmark, its measurement and its small Kalman filter.

A half-line keeps the camera position `anchor` and the `basis` of the view that it was born in: the
ray m to its end, the way u along it, and the normal n of their plane. Its point at t lies along
`m + OFF n + t (u + LEAN n)`, with the inverse depth `NEARNESS + t SLOPE`; its end is at t = END.
So LEAN and SLOPE are its direction. In these terms parallax and every constraint are linear.
"""

import math

import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.geometry.triples import (
    Rotation,
    Triple,
    cross,
    dot,
    plus,
    rotated,
    rotation_of,
    triple,
)
from plumbline_slam.kernels import kernel

END, OFF, LEAN, NEARNESS, SLOPE = range(5)
SIZE = 5
NO_GROUP, NOT_JUDGED = -1, -2
FREE, UPRIGHT, LEVEL = range(3)

HALF_LINE = np.dtype(
    [
        ("anchor", "f8", 3),
        ("basis", "f8", (3, 3)),
        ("state", "f8", SIZE),  # these two obey its constraint, if it has one
        ("covariance", "f8", (SIZE, SIZE)),
        ("free_state", "f8", SIZE),  # the backup: what the measurements alone say
        ("free_covariance", "f8", (SIZE, SIZE)),
        ("odds", "f8"),  # the log-odds that it exists; at zero or less it is gone
        ("slack", "f8"),  # radians by which its longest segment may lean wrongly, in every view
        ("hits", "i8"),
        ("group", "i8"),
        ("tie", "i8"),  # FREE, UPRIGHT or LEVEL
    ]
)
SIGHTING = np.dtype(
    [
        ("slot", "i8"),  # of the landmark that it may be of
        ("segment", "i8"),
        ("ends", "f8", (2, 3)),  # unit rays in the level frame
        ("along", "f8", 3),  # square to the ray to the end point, along the line; zero if unseen
        ("doubt", "f8"),  # the chi-square that its looks add
    ]
)
END_NOISE = 2.5
"""An end point is less sure along its line than the line is across, by this factor."""
STEADY_ERROR = 1.5
"""Sigmas between the errors of a segment's two ends that further views do not average out."""

View = tuple[Rotation, Triple]
"""The level frame's axes, and the camera's position."""


@kernel
def view_of(pose: Array, height: float) -> View:
    """From x, y, yaw, pitch and roll."""
    return rotation_of(pose[2], pose[3], pose[4]), (pose[0], pose[1], height)


@kernel
def rays_to(line: np.record, state: Array, centre: Triple) -> tuple[Triple, Triple, Triple]:
    """The ray from `centre` to the point at t = 0, what each unit of t adds, and the baseline."""
    baseline, normal = plus(triple(line.anchor), -1.0, centre), triple(line.basis[2])
    start = plus(plus(triple(line.basis[0]), state[OFF], normal), state[NEARNESS], baseline)
    onward = plus(plus(triple(line.basis[1]), state[LEAN], normal), state[SLOPE], baseline)
    return start, onward, baseline


@kernel
def misses(line: np.record, state: Array, seen: np.record, view: View) -> Triple:
    """Radians: by which each end of the segment misses the line, and the end point its place."""
    start, onward, _ = rays_to(line, state, view[1])
    normal, end = cross(start, onward), plus(start, state[END], onward)
    size = math.sqrt(dot(normal, normal)) + 1e-12
    return (
        dot(normal, rotated(view[0], seen.ends[0])) / size,
        dot(normal, rotated(view[0], seen.ends[1])) / size,
        dot(end, rotated(view[0], seen.along)) / (math.sqrt(dot(end, end)) + 1e-12),
    )


@kernel
def linearise(line: np.record, seen: np.record, view: View, slopes: Array) -> Triple:
    """The misses at the mean. Their derivatives by the state go into `slopes` (3xSIZE)."""
    state, off = line.state, triple(line.basis[2])
    start, onward, baseline = rays_to(line, state, view[1])
    normal, end = cross(start, onward), plus(start, state[END], onward)
    size, reach = math.sqrt(dot(normal, normal)) + 1e-12, math.sqrt(dot(end, end)) + 1e-12
    found = misses(line, state, seen, view)
    for k in range(2):
        ray = plus(rotated(view[0], seen.ends[k]), -found[k] / size, normal)
        by_start, by_onward = cross(onward, ray), cross(ray, start)
        slopes[k, END] = 0.0
        slopes[k, OFF], slopes[k, NEARNESS] = dot(by_start, off), dot(by_start, baseline)
        slopes[k, LEAN], slopes[k, SLOPE] = dot(by_onward, off), dot(by_onward, baseline)
        for i in range(SIZE):
            slopes[k, i] /= size
    way = plus(rotated(view[0], seen.along), -found[2] / reach, end)
    slopes[2, END] = dot(way, onward) / reach
    slopes[2, OFF], slopes[2, NEARNESS] = dot(way, off) / reach, dot(way, baseline) / reach
    slopes[2, LEAN] = state[END] * slopes[2, OFF]
    slopes[2, SLOPE] = state[END] * slopes[2, NEARNESS]
    return found


@kernel
def covary(covariance: Array, first: Array, second: Array) -> float:
    """The covariance of two linear functions of the state."""
    total = 0.0
    for i in range(SIZE):
        for k in range(SIZE):
            total += first[i] * covariance[i, k] * second[k]
    return total


@kernel
def absorb(
    mean: Array, covariance: Array, slope: Array, value: float, variance: float, gain: Array
) -> None:
    """The Kalman update for `slope @ state == value`. `gain` is scratch space."""
    for i in range(SIZE):
        gain[i] = 0.0
        for k in range(SIZE):
            gain[i] += covariance[i, k] * slope[k]
        variance, value = variance + slope[i] * gain[i], value - slope[i] * mean[i]
    for i in range(SIZE):
        mean[i] += gain[i] * value / variance
        for k in range(SIZE):
            covariance[i, k] -= gain[i] * gain[k] / variance


@kernel
def update(
    line: np.record, seen: np.record, view: View, sigma: float, rows: int, scratch: Array
) -> None:
    """Give the backup the first `rows` of a measurement. `scratch` is 4xSIZE."""
    found = linearise(line, seen, view, scratch)
    chord = plus(triple(seen.ends[0]), -1.0, triple(seen.ends[1]))
    line.slack = min(line.slack, STEADY_ERROR * sigma / math.sqrt(dot(chord, chord)))
    for row in range(rows):
        value = -found[row]
        for i in range(SIZE):
            value += scratch[row, i] * line.state[i]
        variance = (sigma * (END_NOISE if row == 2 else 1.0)) ** 2
        absorb(line.free_state, line.free_covariance, scratch[row], value, variance, scratch[3])


@kernel
def loosen(line: np.record, centre: Triple, sigma: float, wander: Triple, way: Array) -> None:
    """Add one step's process noise to the backup. `way` is scratch space.

    `wander` has the drift in the image, as a share of `sigma`; and that of the present inverse
    depth, as a share of it and in 1/m. The second leaves the image as it is.
    """
    state, spread = line.state, line.free_covariance
    start, onward, baseline = rays_to(line, state, centre)
    ahead, along = dot(baseline, triple(line.basis[0])), dot(baseline, triple(line.basis[1]))
    out = dot(baseline, triple(line.basis[2])) - ahead * state[OFF] - along * state[LEAN]
    for place, depth, ray in ((OFF, NEARNESS, start), (LEAN, SLOPE, onward)):
        way[:] = 0.0
        way[place], way[depth] = -out, 1 + ahead * state[NEARNESS] + along * state[SLOPE]
        way[END] = -along * (place == OFF)
        variance = (wander[1] * state[depth]) ** 2 + wander[2] ** 2 * dot(ray, ray)
        for i in range(SIZE):
            for k in range(SIZE):
                spread[i, k] += variance * way[i] * way[k]
        spread[place, place] += (wander[0] * sigma) ** 2 * dot(ray, ray)
    spread[END, END] += (wander[0] * END_NOISE * sigma) ** 2 * dot(start, start)


@kernel
def rewind(line: np.record) -> None:
    """Drop its constraint."""
    line.tie = FREE
    for i in range(SIZE):
        line.state[i] = line.free_state[i]
        for k in range(SIZE):
            line.covariance[i, k] = line.free_covariance[i, k]


@kernel
def meeting(line: np.record, centre: Triple, ray: Triple) -> tuple[float, float, float]:
    """Where a unit ray meets it: t, the inverse distance along the ray, and that one's sigma."""
    state, spread = line.state, line.covariance
    start, onward, _ = rays_to(line, state, centre)
    across = cross(cross(start, onward), ray)
    t = -dot(start, across) / (dot(onward, across) + 1e-300)
    reach = dot(plus(start, t, onward), ray)
    variance = spread[NEARNESS, NEARNESS] + t * (
        2 * spread[NEARNESS, SLOPE] + t * spread[SLOPE, SLOPE]
    )
    nearness = (state[NEARNESS] + t * state[SLOPE]) / reach
    return t, nearness, math.sqrt(max(variance, 0.0)) / (reach * reach + 1e-12)
