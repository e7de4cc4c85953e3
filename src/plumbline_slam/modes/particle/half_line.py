"""The half-line landmark, its measurement model and its Kalman filter (Nguyen et al., Sec. 2.2).

A half-line keeps the camera position `anchor` and the `basis` of its first view: the ray m to its
end, the direction u along it, and the normal n of their plane. Its point at t lies along `m + OFF n
+ t (u + LEAN n)`, with the inverse depth `NEARNESS + t SLOPE`; its end is at t = END. So LEAN and
SLOPE are its direction. In these terms parallax and every constraint are linear.
"""

import math

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel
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

END, OFF, LEAN, INVERSE_DEPTH, SLOPE = range(5)
SIZE = 5
NO_GROUP, NOT_JUDGED = -1, -2
FREE, UPRIGHT, LEVEL = range(3)

HALF_LINE = np.dtype(
    [
        ("anchor", "f8", 3),
        ("basis", "f8", (3, 3)),
        ("state", "f8", SIZE),  # these two obey its constraint, if it has one
        ("covariance", "f8", (SIZE, SIZE)),
        ("free_state", "f8", SIZE),  # the backup: the unconstrained estimate
        ("free_covariance", "f8", (SIZE, SIZE)),
        ("odds", "f8"),  # log-odds of existence; at zero or less it is removed
        ("slack", "f8"),  # systematic direction sigma of its longest segment, in radians
        ("hits", "i8"),
        ("group", "i8"),
        ("tie", "i8"),  # FREE, UPRIGHT or LEVEL
    ]
)
OBSERVATION = np.dtype(
    [
        ("slot", "i8"),  # of the candidate landmark
        ("segment", "i8"),
        ("ends", "f8", (2, 3)),  # unit rays in the level frame
        ("along", "f8", 3),  # along the line, normal to the end point's ray; zero if unseen
        ("appearance_cost", "f8"),  # chi-square added for its appearance
    ]
)
END_NOISE = 2.5
"""Sigma of an end point along its line, as a multiple of the sigma across the line."""
STEADY_ERROR = 1.5
"""Systematic error between a segment's two ends, in sigmas, which more views do not average out."""

View = tuple[Rotation, Triple]
"""The level frame's axes, and the camera's position."""


@kernel
def view_of(pose: Array, height: float) -> View:
    """The view of a pose (x, y, yaw, pitch, roll) at a camera height."""
    return rotation_of(pose[2], pose[3], pose[4]), (pose[0], pose[1], height)


@kernel
def rays_to(line: np.record, state: Array, centre: Triple) -> tuple[Triple, Triple, Triple]:
    """The ray from `centre` to the point at t = 0, what each unit of t adds, and the baseline."""
    baseline, normal = plus(triple(line.anchor), -1.0, centre), triple(line.basis[2])
    start = plus(plus(triple(line.basis[0]), state[OFF], normal), state[INVERSE_DEPTH], baseline)
    onward = plus(plus(triple(line.basis[1]), state[LEAN], normal), state[SLOPE], baseline)
    return start, onward, baseline


@kernel
def misses(line: np.record, state: Array, observation: np.record, view: View) -> Triple:
    """Residuals in radians: of each segment end across the line, and of the end point along it."""
    start, onward, _ = rays_to(line, state, view[1])
    normal, end = cross(start, onward), plus(start, state[END], onward)
    size = math.sqrt(dot(normal, normal)) + 1e-12
    return (
        dot(normal, rotated(view[0], observation.ends[0])) / size,
        dot(normal, rotated(view[0], observation.ends[1])) / size,
        dot(end, rotated(view[0], observation.along)) / (math.sqrt(dot(end, end)) + 1e-12),
    )


@kernel
def linearise(line: np.record, observation: np.record, view: View, jacobian: Array) -> Triple:
    """Residuals at the mean. Their Jacobian by the state goes into `jacobian` (3xSIZE)."""
    state, off = line.state, triple(line.basis[2])
    start, onward, baseline = rays_to(line, state, view[1])
    normal, end = cross(start, onward), plus(start, state[END], onward)
    size, reach = math.sqrt(dot(normal, normal)) + 1e-12, math.sqrt(dot(end, end)) + 1e-12
    errors = misses(line, state, observation, view)
    for k in range(2):
        ray = plus(rotated(view[0], observation.ends[k]), -errors[k] / size, normal)
        by_start, by_onward = cross(onward, ray), cross(ray, start)
        jacobian[k, END] = 0.0
        jacobian[k, OFF], jacobian[k, INVERSE_DEPTH] = dot(by_start, off), dot(by_start, baseline)
        jacobian[k, LEAN], jacobian[k, SLOPE] = dot(by_onward, off), dot(by_onward, baseline)
        for i in range(SIZE):
            jacobian[k, i] /= size
    direction = plus(rotated(view[0], observation.along), -errors[2] / reach, end)
    jacobian[2, END] = dot(direction, onward) / reach
    jacobian[2, OFF], jacobian[2, INVERSE_DEPTH] = (
        dot(direction, off) / reach,
        dot(direction, baseline) / reach,
    )
    jacobian[2, LEAN] = state[END] * jacobian[2, OFF]
    jacobian[2, SLOPE] = state[END] * jacobian[2, INVERSE_DEPTH]
    return errors


@kernel
def covary(covariance: Array, first: Array, second: Array) -> float:
    """The covariance of two linear functions of the state."""
    total = 0.0
    for i in range(SIZE):
        for k in range(SIZE):
            total += first[i] * covariance[i, k] * second[k]
    return total


@kernel
def kalman_update(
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
    line: np.record, observation: np.record, view: View, sigma: float, rows: int, scratch: Array
) -> None:
    """Update the backup with the first `rows` of a measurement. `scratch` is 4xSIZE."""
    errors = linearise(line, observation, view, scratch)
    chord = plus(triple(observation.ends[0]), -1.0, triple(observation.ends[1]))
    line.slack = min(line.slack, STEADY_ERROR * sigma / math.sqrt(dot(chord, chord)))
    for row in range(rows):
        value = -errors[row]
        for i in range(SIZE):
            value += scratch[row, i] * line.state[i]
        variance = (sigma * (END_NOISE if row == 2 else 1.0)) ** 2
        kalman_update(
            line.free_state, line.free_covariance, scratch[row], value, variance, scratch[3]
        )


@kernel
def add_process_noise(
    line: np.record, centre: Triple, sigma: float, process_noise: Triple, direction: Array
) -> None:
    """Add one step's process noise to the backup. `direction` is scratch space.

    `process_noise` has three sigmas: in the image as a fraction of `sigma`, and of the current
    inverse depth as a fraction of it and in 1/m. The depth noise leaves the projection unchanged.
    """
    state, covariance = line.state, line.free_covariance
    start, onward, baseline = rays_to(line, state, centre)
    ahead, along = dot(baseline, triple(line.basis[0])), dot(baseline, triple(line.basis[1]))
    out = dot(baseline, triple(line.basis[2])) - ahead * state[OFF] - along * state[LEAN]
    for place, depth, ray in ((OFF, INVERSE_DEPTH, start), (LEAN, SLOPE, onward)):
        direction[:] = 0.0
        direction[place], direction[depth] = (
            -out,
            1 + ahead * state[INVERSE_DEPTH] + along * state[SLOPE],
        )
        direction[END] = -along * (place == OFF)
        variance = (process_noise[1] * state[depth]) ** 2 + process_noise[2] ** 2 * dot(ray, ray)
        for i in range(SIZE):
            for k in range(SIZE):
                covariance[i, k] += variance * direction[i] * direction[k]
        covariance[place, place] += (process_noise[0] * sigma) ** 2 * dot(ray, ray)
    covariance[END, END] += (process_noise[0] * END_NOISE * sigma) ** 2 * dot(start, start)


@kernel
def rewind(line: np.record) -> None:
    """Drop the landmark's constraint by restoring the backup."""
    line.tie = FREE
    for i in range(SIZE):
        line.state[i] = line.free_state[i]
        for k in range(SIZE):
            line.covariance[i, k] = line.free_covariance[i, k]


@kernel
def meeting(line: np.record, centre: Triple, ray: Triple) -> tuple[float, float, float]:
    """Where a unit ray meets the line: t, the inverse distance along the ray, and its sigma."""
    state, covariance = line.state, line.covariance
    start, onward, _ = rays_to(line, state, centre)
    across = cross(cross(start, onward), ray)
    t = -dot(start, across) / (dot(onward, across) + 1e-300)
    reach = dot(plus(start, t, onward), ray)
    variance = covariance[INVERSE_DEPTH, INVERSE_DEPTH] + t * (
        2 * covariance[INVERSE_DEPTH, SLOPE] + t * covariance[SLOPE, SLOPE]
    )
    inverse_depth = (state[INVERSE_DEPTH] + t * state[SLOPE]) / reach
    return t, inverse_depth, math.sqrt(max(variance, 0.0)) / (reach * reach + 1e-12)
