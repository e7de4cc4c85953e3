"""Floor poses and axis-aligned lines, adjusted together."""

import math

import numpy as np

from plumbline_slam.backend.chain_solver import ChainSolver
from plumbline_slam.backend.factor import Factor, Linearisation
from plumbline_slam.backend.factor_graph import FactorGraph
from plumbline_slam.backend.factors.floor_loop import FloorLoopFactor
from plumbline_slam.backend.factors.line_bearing import LineBearingFactor
from plumbline_slam.backend.factors.line_prior import LinePriorFactor, fold_into_priors
from plumbline_slam.backend.factors.odometry import OdometryFactor
from plumbline_slam.backend.factors.prior import PriorFactor
from plumbline_slam.backend.factors.vanishing_point import VanishingPointFactor
from plumbline_slam.backend.line_tables import (
    LINE,
    LOOP,
    NODE,
    NONE,
    OBSERVATION,
    ROBUST_WIDTH,
    RecordTable,
    across,
)
from plumbline_slam.backend.variables import FLOOR_POSE, TILT, YAW_OFFSET, Block
from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel
from plumbline_slam.geometry.gauss_newton import add_row, cauchy_weight, newton_step
from plumbline_slam.geometry.triples import dot, plus, triple
from plumbline_slam.structure.level_lines import axis_vectors

YAW_OFFSET_SIGMA = math.radians(1.5)
"""Prior sigma of the yaw offset: the camera's rotation from its stated mounting."""
MAX_MOVE = 0.5
"""Largest step of a line, as a fraction of its distance from its latest camera."""
MEDIAN_SIZE = 0.6745
"""Median absolute value of a standard normal variable."""
NOISE_RANGE = (1.0, 10.0)
NOISE_MARGIN = 2.0
"""Factor by which the sigmas exceed the residuals: the fit absorbs some error, and the rest is
correlated between keyframes."""
MIN_NOISE_SAMPLES = 200

_FIRST, _EYE = np.zeros(1, np.int64), np.eye(2)
_YAW_OFFSET_PRIOR = PriorFactor(
    YAW_OFFSET, _FIRST, np.zeros((1, 1)), np.full((1, 1, 1), 1 / YAW_OFFSET_SIGMA)
)


class LineGraph:
    def __init__(self, reads_vanishing_points: bool = True) -> None:
        """Without vanishing points, only the segments of landmarks give direction residuals."""
        self._needs_line = not reads_vanishing_points
        self.nodes, self.observations = RecordTable(NODE), RecordTable(OBSERVATION)
        self.lines, self.loops = RecordTable(LINE), RecordTable(LOOP)
        self.set_azimuths(np.empty(0))
        self.scale, self.yaw_offset = 1.0, 0.0
        """Odometry scale and yaw offset (radians), applied to each odometry step."""
        self.odometry_noise = self.direction_noise = self.bearing_noise = 1.0
        """Estimated noise of each kind of residual, as a multiple of its nominal sigma."""
        self._held_until = 0

    def set_azimuths(self, azimuths: Array) -> None:
        self.azimuths, self.axes = azimuths, axis_vectors(azimuths)

    def adjust_motion(self, first: int) -> None:
        """Fit the nodes from `first` to odometry and vanishing points (Lee et al., eq. 18)."""
        if 0 < first == len(self.nodes.rows) - 1:
            self._adjust_newest_attitude()
            return
        graph = FactorGraph(self._blocks(first, _FIRST[:0], False), ChainSolver(1))
        graph.optimise(self._motion_factors(first), 1)
        self.nodes.rows["pose"][first:] = graph.values["floor_poses"][:-1]

    def adjust(
        self, first: int, rounds: int, width: float = ROBUST_WIDTH, calibrates: bool = False
    ) -> None:
        """One Gauss-Newton step for the nodes from `first` and their lines.

        If it `calibrates`, or begins at the first node, it also refines the yaw offset, the noise
        and the Manhattan frames that no earlier node observed.
        """
        observations, lines = self.observations.rows, self.lines.rows
        nodes, calibrates = self.nodes.rows[first:], calibrates or first == 0
        loops = self.loops.rows[self.loops.rows["nodes"][:, 1] >= first]
        free, shift_of_line = _free_lines(observations[nodes["start"][0] :], len(lines))
        self._hold(free, first)

        blocks = self._blocks(first, loops["nodes"][:, 0], calibrates)
        shifts, solver = np.zeros((len(free), 2)), ChainSolver(rounds)
        graph = FactorGraph(blocks | {"line_shifts": Block(shifts)}, solver)
        tables = nodes, observations, lines, self.axes, shift_of_line
        linearised = graph.linearise(
            [
                LineBearingFactor(*tables, self.bearing_noise, width),
                *self._motion_factors(first),
                LinePriorFactor(lines, self.axes, free),
                *_loop_factors(loops, first, len(nodes)),
                *([_YAW_OFFSET_PRIOR] if calibrates else []),
            ]
        )
        graph.retract(graph.solve(linearised))

        nodes["pose"] = graph.values["floor_poses"][: len(nodes)]
        _move_lines(lines, self.axes, free, shifts, solver.covariances)
        if calibrates:
            self.yaw_offset = float(graph.values["yaw_offset"][0, 0])
            self.set_azimuths(graph.values["azimuths"][:, 0])
            if width == ROBUST_WIDTH:
                self._learn_noise(*linearised[:3])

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

    def rescale(self, factor: float) -> None:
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

    def _adjust_newest_attitude(self) -> None:
        """`adjust_motion` for one node, which odometry has just placed: only its angles can move.

        Nearly every keyframe comes here, and building a graph would add a tenth to its time.
        """
        nodes = self.nodes.rows[-1:]
        values = {"floor_poses": nodes["pose"], "azimuths": self.azimuths[:, None]}
        residuals, jacobians, _, _, weights = self._vanishing_points(nodes).linearise(values)
        assert weights is not None
        _step_attitude(self.nodes.rows, residuals, jacobians, weights)

    def _vanishing_points(self, nodes: Array) -> Factor:
        options = self.direction_noise, ROBUST_WIDTH, self._needs_line
        return VanishingPointFactor(nodes, self.observations.rows, *options)

    def _hold(self, free: Array, first: int) -> None:
        if first < self._held_until:
            self.release()
        tables = self.nodes.rows, self.observations.rows, self.lines.rows
        noise = self.bearing_noise, ROBUST_WIDTH
        fold_into_priors(*tables, self.axes, free, self._held_until, first, *noise)
        self._held_until = first

    def _learn_noise(
        self, bearings: Linearisation, steps: Linearisation, directions: Linearisation
    ) -> None:
        self.odometry_noise = _noise(self.odometry_noise, _weighted(steps)[:, :2])
        self.direction_noise = _noise(self.direction_noise, _weighted(directions))
        self.bearing_noise = _noise(self.bearing_noise, _weighted(bearings))

    def _blocks(self, first: int, loop_ends: Array, calibrates: bool) -> dict[str, Block]:
        """The poses are those from node `first`; then, fixed, the one before and `loop_ends`."""
        nodes, poses = self.nodes.rows, self.nodes.rows["pose"]
        window = np.concatenate([poses[first:], poses[first - 1, None], poses[loop_ends]])
        is_free_frame: Array | bool = False
        if calibrates:
            # The first frame always stays, since it fixes the map's heading.
            earlier = self.observations.rows["axis"][: nodes["start"][first]]
            is_free_frame = np.arange(len(self.azimuths)) >= (earlier.max(initial=1) + 1) // 2
        return {
            "floor_poses": Block(window, np.arange(len(window)) < len(nodes) - first),
            "azimuths": Block(self.azimuths[:, None].copy(), is_free_frame, is_shared=True),
            "yaw_offset": Block(np.array([[self.yaw_offset]]), calibrates, is_shared=True),
        }

    def _motion_factors(self, first: int) -> list[Factor]:
        nodes = self.nodes.rows[first:]
        own, stepped = np.arange(len(nodes)), slice(first == 0, None)
        # The first node's predecessor comes after the window, and node 0 has none.
        pairs = (own[:, None] - (1, 0)) % (len(nodes) + 1)
        steps = nodes["step"] * (self.scale, self.scale, 1.0)
        sigmas = nodes["step_sigmas"] * (self.odometry_noise, 1.0)
        factors = [
            OdometryFactor(pairs[stepped], steps[stepped], sigmas[stepped], ROBUST_WIDTH),
            self._vanishing_points(nodes),
            PriorFactor(TILT, own, nodes["tilt"], _EYE / nodes["tilt_sigma"][:, None, None]),
        ]
        if first == 0:
            gauge = np.diag(1 / sigmas[0, [0, 0, 1]])
            factors.append(PriorFactor(FLOOR_POSE, _FIRST, nodes["pose"][:1, :3], gauge[None]))
        return factors


def _loop_factors(loops: Array, first: int, count: int) -> list[Factor]:
    """For a window of `count` nodes from `first`, with the poses of `LineGraph._blocks`."""
    if not len(loops):
        return []
    pairs, fixed_ends = loops["nodes"] - first, count + 1 + np.arange(len(loops))
    pairs[:, 0] = np.where(pairs[:, 0] < 0, fixed_ends, pairs[:, 0])
    return [FloorLoopFactor(pairs, loops["offset"], loops["sigma"], ROBUST_WIDTH)]


def _weighted(linearised: Linearisation) -> Array:
    weights = 1.0 if linearised.weights is None else linearised.weights
    return linearised.residuals * np.sqrt(weights)


def _noise(before: float, residuals: Array) -> float:
    """The noise factor from residuals scaled by `before`; robust weights barely affect a median."""
    if residuals.size < MIN_NOISE_SAMPLES:
        return before
    size = float(np.median(np.abs(residuals)))
    return float(np.clip(NOISE_MARGIN * before * size / MEDIAN_SIZE, *NOISE_RANGE))


@kernel
def _step_attitude(nodes: Array, residuals: Array, jacobians: Array, weights: Array) -> None:
    """One step of the last node's angles, by these directions, its turn and the tilt's prior."""
    node, normal = nodes[-1], np.zeros((4, 4))
    for n in range(len(residuals)):
        add_row(normal, triple(jacobians[n, 0]), residuals[n, 0], weights[n, 0])
    turn = (node.pose[2] - nodes[-2].pose[2] - node.step[2] + math.pi) % (2 * math.pi) - math.pi
    variance = node.step_sigmas[1] ** 2
    weight = cauchy_weight(turn**2 / variance, ROBUST_WIDTH) / variance
    add_row(normal, (1.0, 0.0, 0.0), turn, weight)
    add_row(normal, (0.0, 1.0, 0.0), node.pose[3] - node.tilt[0], node.tilt_sigma**-2)
    add_row(normal, (0.0, 0.0, 1.0), node.pose[4] - node.tilt[1], node.tilt_sigma**-2)
    for a, change in enumerate(newton_step(normal)):
        node.pose[2 + a] += change


@kernel
def _free_lines(observations: Array, line_count: int) -> tuple[Array, Array]:
    """The lines that these observations belong to, and each line's index among them."""
    places, free, count = (
        np.full(line_count, NONE, np.int32),
        np.empty(len(observations), np.int32),
        0,
    )
    for i in range(len(observations)):
        line = observations[i].line
        if line != NONE and places[line] == NONE:
            places[line], free[count] = count, line
            count += 1
    return free[:count], places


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
