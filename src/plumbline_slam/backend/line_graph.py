"""Floor poses and axis-aligned lines, adjusted together."""

import math

import numpy as np

from plumbline_slam.backend.chain_solver import ROW, solve
from plumbline_slam.backend.factors import lines as factors
from plumbline_slam.backend.line_tables import LINE, LOOP, NODE, NONE, SIGHTING, RecordTable, across
from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel
from plumbline_slam.geometry.triples import dot, plus, triple
from plumbline_slam.structure.level_lines import axis_vectors

YAW_OFFSET_SIGMA = math.radians(1.5)
"""Prior sigma of the yaw offset: the camera's rotation from its stated mounting."""
TOLERANCE = 1e-4
"""Decrease in the sum of squares below which the alternation stops."""
MAX_MOVE = 0.5
"""Largest step of a line, as a fraction of its distance from its latest camera."""
MEDIAN_SIZE = 0.6745
"""Median absolute value of a standard normal variable."""
NOISE_RANGE = (1.0, 10.0)
NOISE_MARGIN = 2.0
"""Factor by which the sigmas exceed the residuals: the fit absorbs some error, and the rest is
correlated between keyframes."""
MIN_NOISE_SAMPLES = 200


class LineGraph:
    def __init__(self, reads_vanishing_points: bool = True) -> None:
        """Without vanishing points, only the segments of landmarks give direction residuals."""
        self._needs_line = not reads_vanishing_points
        self.nodes, self.observations = RecordTable(NODE), RecordTable(SIGHTING)
        self.lines, self.loops = RecordTable(LINE), RecordTable(LOOP)
        self.set_azimuths(np.empty(0))
        self.scale, self.slant = 1.0, 0.0
        """Odometry scale and yaw offset (radians), applied to each odometry step."""
        self.odometry_noise = self.direction_noise = self.bearing_noise = 1.0
        """Estimated noise of each kind of residual, as a multiple of its nominal sigma."""
        self._held_until = 0

    def set_azimuths(self, azimuths: Array) -> None:
        self.azimuths, self.axes = azimuths, axis_vectors(azimuths)

    def adjust_motion(self, first: int) -> None:
        """Fit the nodes from `first` to odometry and vanishing points alone (Lee et al., eq.
        18)."""
        nodes, rows = self.nodes.rows, self._blank_rows(first, 0)
        count = self._motion_rows(first, False, rows)
        nodes["pose"][first:] += solve(rows[:count], len(nodes) - first, 0, 1, 0.0)[0]

    def adjust(
        self, first: int, rounds: int, width: float = factors.ROBUST_WIDTH, calibrates: bool = False
    ) -> None:
        """One Gauss-Newton step for the nodes from `first` and their lines.

        If it `calibrates`, or begins at the first node, it also refines the yaw offset, the noise
        and the Manhattan frames that no earlier node observed.
        """
        nodes, observations, lines = self.nodes.rows, self.observations.rows, self.lines.rows
        calibrates, poses = calibrates or first == 0, len(nodes) - first
        loops = self.loops.rows[self.loops.rows["nodes"][:, 1] >= first]
        first_loop = 1 + len(self.azimuths)
        first_line = first_loop + len(loops)
        free, marks = _free_lines(observations[nodes["start"][first] :], len(lines), first_line)
        self._hold(free, first)

        rows = self._blank_rows(first, 2 * len(free) + 4 * len(loops) + 1)
        count = motions = self._motion_rows(first, calibrates, rows)
        options = first, marks, self.bearing_noise, width
        count += factors.bearing_rows(nodes, observations, lines, self.axes, *options, rows[count:])
        if calibrates and width == factors.ROBUST_WIDTH:
            self._learn_noise(rows[: 5 * poses], rows[5 * poses : motions], rows[motions:count])
        count += factors.held_rows(lines, self.axes, free, marks, rows[count:])
        count += factors.loop_rows(nodes, loops, first, first_loop, rows[count:])
        yaw_offset_residual = calibrates * self.slant / YAW_OFFSET_SIGMA
        rows[count] = NONE, factors.SLANT, 0, yaw_offset_residual, 0, 0, (1 / YAW_OFFSET_SIGMA, 0)

        steps, moves, covariances = solve(
            rows[: count + 1], poses, first_line + len(free), rounds, TOLERANCE
        )
        nodes["pose"][first:] += steps
        _move_lines(lines, self.axes, free, moves[first_line:], covariances[first_line:])
        if calibrates:
            self.slant += moves[factors.SLANT, 0]
            self.set_azimuths(self.azimuths + moves[1:first_loop, 0])

    def allow_turn(self, first: int, turn: float) -> None:
        """Spread a turn that the wheels missed over the steps from `first` on."""
        nodes = self.nodes.rows
        nodes["step"][first:, 2] += turn / (len(nodes) - first)
        nodes["step_sigmas"][first:, 1] += abs(turn) / (len(nodes) - first)
        nodes["slip"][first:] += turn / (len(nodes) - first)

    def discard_observations(self, first: int) -> None:
        """Drop the observations of the nodes from `first`, whose heading a false slip corrupted."""
        nodes, lines = self.nodes.rows, self.lines.rows
        nodes["stop"][first:] = nodes["start"][first:]
        lines["axis"][lines["born"] >= first] = NONE
        discarded = self.observations.rows[nodes["start"][first] :]
        discarded["line"], discarded["is_followed"] = NONE, 1
        nodes["step"][first:, 2] -= nodes["slip"][first:]
        nodes["pose"][first:, 2] -= np.cumsum(nodes["slip"][first:])
        nodes["slip"][first:] = 0

    def shift(self, shifts: Array) -> None:
        """Shift each node (Nx2), and each line with the node that first observed it.

        Any step that this changes may contain the whole slip, so its sigma is inflated.
        """
        changes = np.hypot(*np.diff(shifts, axis=0).T)
        sigmas = self.nodes.rows["step_sigmas"][1:, 0]
        sigmas[:] = np.sqrt(sigmas**2 + changes * np.hypot(*shifts.T).max())
        self.nodes.rows["pose"][:, :2] += shifts
        lines = self.lines.rows
        lines["point"][:, :2] += shifts[lines["born"]]
        self.release()

    def stretch(self, factor: float) -> None:
        """Scale the map about the first camera, and the odometry with it."""
        nodes, lines = self.nodes.rows, self.lines.rows
        origin = np.append(nodes["pose"][0, :2], nodes["height"].mean())
        nodes["pose"][:, :2] += (factor - 1) * (nodes["pose"][:, :2] - origin[:2])
        lines["point"] += (factor - 1) * (lines["point"] - origin)
        self.loops.rows["offset"] *= factor
        self.scale *= factor
        self.release()

    def release(self) -> None:
        """Drop the line priors from before the window, since their nodes have changed."""
        self.lines.rows["held"], self._held_until = 0, len(self.nodes.rows)

    def _hold(self, free: Array, first: int) -> None:
        if first < self._held_until:
            self.release()
        tables = self.nodes.rows, self.observations.rows, self.lines.rows
        factors.hold(*tables, self.axes, free, self._held_until, first, self.bearing_noise)
        self._held_until = first

    def _learn_noise(self, motions: Array, directions: Array, bearings: Array) -> None:
        steps = motions.reshape(-1, 5)[:, 2:4].ravel()
        self.odometry_noise = _noise(self.odometry_noise, steps)
        self.direction_noise = _noise(self.direction_noise, directions)
        self.bearing_noise = _noise(self.bearing_noise, bearings)

    def _blank_rows(self, first: int, extra: int) -> Array:
        observations = len(self.observations.rows) - self.nodes.rows["start"][first]
        return np.zeros(5 * (len(self.nodes.rows) - first) + 2 * observations + extra, ROW)

    def _motion_rows(self, first: int, calibrates: bool, rows: Array) -> int:
        nodes, observations = self.nodes.rows, self.observations.rows
        count = factors.motion_rows(
            nodes, first, self.scale, self.slant, self.odometry_noise, calibrates, rows
        )
        firm_frames = len(self.azimuths)
        if calibrates and firm_frames > 1:
            # The first frame always stays, since it fixes the map's heading.
            earlier = observations["axis"][: nodes["start"][first]]
            firm_frames = (int(earlier.max(initial=1)) + 1) // 2
        options = self.direction_noise, firm_frames, self._needs_line
        return count + factors.direction_rows(
            nodes, observations, self.axes, first, *options, rows[count:]
        )


def _noise(before: float, rows: Array) -> float:
    """The noise factor from residuals scaled by `before`; robust weights barely affect a median."""
    if len(rows) < MIN_NOISE_SAMPLES:
        return before
    size = float(np.median(np.abs(rows["residual"])))
    return float(np.clip(NOISE_MARGIN * before * size / MEDIAN_SIZE, *NOISE_RANGE))


@kernel
def _free_lines(observations: Array, line_count: int, first_mark: int) -> tuple[Array, Array]:
    """The lines that these observations belong to, and each line's landmark index."""
    marks, free, count = (
        np.full(line_count, NONE, np.int32),
        np.empty(len(observations), np.int32),
        0,
    )
    for i in range(len(observations)):
        line = observations[i].line
        if line != NONE and marks[line] == NONE:
            marks[line], free[count] = first_mark + count, line
            count += 1
    return free[:count], marks


@kernel
def _move_lines(lines: Array, axes: Array, free: Array, moves: Array, covariances: Array) -> None:
    for place in range(len(free)):
        line = lines[free[place]]
        directions = across(triple(axes[line.axis]))
        move = plus(
            plus((0.0, 0.0, 0.0), moves[place, 0], directions[0]), moves[place, 1], directions[1]
        )
        limit = MAX_MOVE * max(math.hypot(line.viewpoints[1, 0], line.viewpoints[1, 1]), 0.2)
        share = min(1.0, limit / (math.sqrt(dot(move, move)) + 1e-12))
        for a in range(3):
            line.point[a] += share * move[a]
        line.covariance[:] = covariances[place]
