"""The mapping stage: matches each keyframe's segments with lines, and corrects the local map.

Lee et al., Sec. III-C to III-E.
"""

import math
from dataclasses import replace
from itertools import compress, pairwise

import numpy as np

from plumbline_slam.backend.line_graph import LineGraph
from plumbline_slam.backend.line_pruning import remove_nodes
from plumbline_slam.backend.line_tables import LOOP, ROBUST_WIDTH, RecordTable
from plumbline_slam.core.arrays import Array, stretches
from plumbline_slam.geometry import se2
from plumbline_slam.map.landmarks.floor_scale import floor_scale
from plumbline_slam.map.landmarks.line_matching import find_pairs
from plumbline_slam.map.landmarks.line_tracks import follow_tracks, triangulated_lines
from plumbline_slam.map.landmarks.lines import attach
from plumbline_slam.map.slam_map import Map
from plumbline_slam.modes.manhattan import records
from plumbline_slam.modes.manhattan.keyframe_register import KeyframeRegister, offsets_between
from plumbline_slam.modes.manhattan.messages import (
    LineKeyframe,
    LineLoopClosure,
    LineLoopQuery,
    LineMap,
)
from plumbline_slam.modes.manhattan.redundant_nodes import find_repeats
from plumbline_slam.modes.manhattan.settings import ManhattanSettings
from plumbline_slam.modes.manhattan.snapshot import make_snapshot
from plumbline_slam.modes.manhattan.step_slips import StepSlips
from plumbline_slam.pipeline.messages import Message
from plumbline_slam.sensors.wheel_odometry import SCALE_SIGMA, OdometryCalibration
from plumbline_slam.structure.level_lines import VERTICAL
from plumbline_slam.vehicle.slip_uncertainty import SlipUncertainty, calibration_variance
from plumbline_slam.vehicle.snapshot import KeyframeRecord

WINDOW = 12
"""Number of newest keyframes in the local map correction (N in Lee et al., Sec. III-E)."""
LOCAL_ROUNDS = 8
WIDE_ROUNDS = 150
FINAL_ROUNDS = 250
"""Iteration limits of the line-pose alternation in the local, wide and final adjustments."""
GROWTH = 1.5
"""The scale is measured each time that the keyframes have grown by this factor."""
WIDE_PERIOD = 250
WIDE_WINDOW = 750
"""Largest number of keyframes between wide adjustments, which also run when the scale is measured,
and the number of newest nodes in them."""
YOUNG = 100
"""Number of newest nodes that are never pruned, since a loop or a slip may yet concern them."""
LOOP_WINDOW = 300
LOOP_ROUNDS = 50
LOOP_WIDTHS = (6.0, 2.0)
"""The adjustment after a loop: keyframes, iteration limit, and successive robust kernel widths."""
LOOP_FIRMNESS = 5.0
"""Divisor of a loop's sigma, since the loop represents the observations of several keyframes."""
FINAL_STEPS = 6
"""Gauss-Newton steps of the final adjustment, the only one that spans all of a large map."""
MAX_SKIPPED = 300
"""Maximum number of keyframes without a heading that are corrected when the next has one."""
IN_SIGHT = 10
"""Number of keyframes after its last observation for which a line counts as in view."""
SLIP_AGE = 30
"""Maximum number of keyframes without a heading over which a missed turn is spread."""
MIN_FIRM = 4
"""Number of matched landmarks from which a step counts as followed."""
SETTLING = 6
"""Delay in keyframes before a keyframe's lines go to loop closing, so that more are
triangulated."""

NO_PAIRS = np.empty((0, 2), np.int64)


class Mapping:
    """A keyframe has a permanent id, and a node, whose index falls as earlier ones are pruned."""

    def __init__(self, settings: ManhattanSettings) -> None:
        self._settings = settings
        self._graph = LineGraph(reads_vanishing_points=settings.method != "bundle")
        self._keyframes: list[KeyframeRecord] = []
        """One for each node."""
        self._register, self._loops = KeyframeRegister(), RecordTable(LOOP)
        self._slips, self._slip_uncertainty = StepSlips(self._graph), SlipUncertainty()
        self._epoch = 0
        self._scale_sigma = SCALE_SIGMA
        self._first_skipped = self._first_unjudged = self._last_wide = 0
        self._last_scaled = WINDOW
        """These four are keyframe ids."""
        self._oldest_moved = 0
        """The first node whose current pose has not been sent to loop closing."""

    def handle(self, message: Message) -> list[Message]:
        if isinstance(message, LineKeyframe) and message.id == len(self._register):
            self._add_node(message)
            first = self._adjust_motion(message)
            self._keep(message, *self._match())
            place = self._correct_map(first)
            self._oldest_moved = len(self._keyframes)
            return [self._local_map(), place]
        if isinstance(message, LineLoopClosure):
            self._close_loop(message)
            return [self._local_map()]
        return []

    def optimise(self) -> None:
        for _ in range(FINAL_STEPS * bool(self._keyframes)):
            self._adjust(0, FINAL_ROUNDS)
            self._measure_scale()

    def snapshot(self, is_brief: bool = False) -> Map:
        held = self._graph, self._keyframes, self._register, self._loops.rows
        return make_snapshot(*held, self._settings.grid, is_brief)

    def recap(self, searched: int) -> list[Message]:
        ids, places = self._register.ids, list[Message]()
        looped = {later: ids[earlier] for earlier, later in self._graph.loops.rows["nodes"]}
        for node, (keyframe, following) in enumerate(
            pairwise([*ids.tolist(), len(self._register)])
        ):
            place = replace(
                self._place(node, node),
                looped_to=int(looped.get(node, -1)),
                is_searched=keyframe < searched or node in looped,
            )
            places.append(place)
            places += (
                replace(place, id=gone, poses=place.poses[:0])
                for gone in range(keyframe + 1, following)
            )
        return places

    def _adjust_motion(self, keyframe: LineKeyframe) -> int:
        """Motion-only adjustment by vanishing points (Lee et al., eq. 18), with the skipped nodes.

        Returns the first node to correct.
        """
        graph, newest = self._graph, len(self._keyframes)
        first = max(newest + 1 - WINDOW, 0)
        if not keyframe.has_heading or self._settings.method == "bundle":
            return first
        skipped = max(self._register.node_from(self._first_skipped), newest - MAX_SKIPPED)
        if keyframe.slip and keyframe.mistaken_since < 0:
            graph.allow_turn(max(skipped, newest - SLIP_AGE), keyframe.slip)
        graph.adjust_motion(skipped)
        self._first_skipped = keyframe.id + 1
        return min(first, skipped)

    def _keep(self, keyframe: LineKeyframe, matched: int, oldest_covisible: int) -> None:
        """Store the keyframe's data, with the position variance that its step adds."""
        newest, sigma = len(self._keyframes), self._graph.odometry_noise * keyframe.step_sigmas[0]
        variance = drift = sigma**2 + self._slips.variance
        slip_variance = self._slip_uncertainty.step(self._slips.unchecked, matched >= MIN_FIRM)
        if newest:
            drift += self._keyframes[
                oldest_covisible if oldest_covisible < newest - WINDOW else -1
            ].drift
            # Only a loop removes this: after a slip, the matches may be to the wrong lines.
            slip_variance = max(slip_variance, self._keyframes[-1].slip_variance)
        connected_id = int(self._register.ids[oldest_covisible])
        view = keyframe.stamp, keyframe.ground_from_camera, keyframe.base, keyframe.rays
        self._keyframes.append(
            KeyframeRecord(*view, keyframe.descriptor, variance, drift, connected_id, slip_variance)
        )

    def _correct_map(self, first: int) -> LineLoopQuery:
        """Local map correction from node `first`; at intervals a wide one, with pruning."""
        newest = len(self._register) - 1
        has_grown = newest >= GROWTH * self._last_scaled
        if not has_grown and newest < self._last_wide + WIDE_PERIOD:
            self._adjust(first, LOCAL_ROUNDS)
            return self._place(len(self._keyframes) - 1, self._oldest_moved)
        self._adjust(max(len(self._keyframes) - WIDE_WINDOW, 0), WIDE_ROUNDS, calibrates=True)
        self._last_wide = newest + 1
        if has_grown:
            self._measure_scale()
        repeats, edges = self._prune_repeats()
        place = self._place(len(self._keyframes) - 1, self._oldest_moved)
        return replace(place, repeats=repeats, edges=edges)

    def _add_node(self, keyframe: LineKeyframe) -> None:
        graph, pose = self._graph, keyframe.pose.copy()
        if len(keyframe.azimuths) > len(graph.azimuths):
            graph.set_azimuths(np.append(graph.azimuths, keyframe.azimuths[len(graph.azimuths) :]))
        if keyframe.mistaken_since >= 0:
            graph.discard_observations(self._register.node_from(keyframe.mistaken_since))
            self._first_skipped = min(self._first_skipped, keyframe.mistaken_since)
        if keyframe.id:
            x, y, yaw = graph.nodes.rows["pose"][-1, :3].tolist()
            step = *(graph.scale * keyframe.step[:2]), keyframe.step[2] - graph.yaw_offset
            pose[0], pose[1], yaw = se2.compose((x, y, yaw + graph.yaw_offset), step)
            is_read = keyframe.has_heading and self._settings.method != "bundle"
            pose[2] = yaw + se2.wrapped(pose[2] - yaw) * is_read
        observations = records.observation_records(keyframe.lines, len(self._keyframes))
        graph.nodes.extend(records.node_record(keyframe, pose, len(graph.observations.rows)))
        graph.observations.extend(observations)
        self._register.add(keyframe.stamp)

    def _match(self) -> tuple[int, int]:
        """Associate segments with lines. Returns the match count and the oldest covisible node."""
        self._slips.undo_large_slip()
        if self._settings.method == "vanishing_points":
            return 0, len(self._keyframes)
        graph = self._graph
        nodes, observations, lines = graph.nodes.rows, graph.observations.rows, graph.lines.rows
        pairs = find_pairs(nodes, observations, lines, graph.axes, 0.0)
        outcome = attach(nodes, observations, lines, graph.axes, pairs, len(nodes) - 1 - IN_SIGHT)
        self._slips.correct_last_step()
        follow_tracks(nodes, observations, graph.axes)
        graph.lines.extend(triangulated_lines(nodes, observations, graph.axes, len(lines)))
        return outcome

    def _adjust(
        self, first: int, rounds: int, width: float = ROBUST_WIDTH, calibrates: bool = False
    ) -> None:
        self._graph.adjust(first, rounds, width, calibrates)
        self._oldest_moved = min(self._oldest_moved, first)

    def _measure_scale(self) -> None:
        graph = self._graph
        level = graph.lines.rows[graph.lines.rows["axis"] > VERTICAL]
        scale, self._scale_sigma = floor_scale(
            level["point"][:, 2],
            graph.direction_noise * np.sqrt(level["covariance"][:, 1, 1]),
            float(graph.nodes.rows["height"].mean()),
            self._settings.odometry.height_error,
            graph.scale,
        )
        self._register.entries["offset"][:, :2] *= scale / graph.scale
        self._loops.rows["offset"] *= scale / graph.scale
        graph.rescale(scale / graph.scale)
        self._last_scaled, self._oldest_moved = max(len(self._register), WINDOW), 0

    def _prune_repeats(self) -> tuple[Array, Array]:
        """Prune redundant nodes. Returns the `repeats` and `edges` of a `LineLoopQuery`."""
        graph, register, keyframes = self._graph, self._register, self._keyframes
        first, stop = register.node_from(self._first_unjudged), len(keyframes) - YOUNG
        if stop <= first:
            return NO_PAIRS, NO_PAIRS
        self._first_unjudged = int(register.ids[stop])
        gone, replacements, edges = find_repeats(graph, register.ids, first, stop)
        if not len(gone):
            return NO_PAIRS, NO_PAIRS
        told = register.ids[np.column_stack([gone, replacements])], register.ids[edges["nodes"]]
        stays = np.isin(np.arange(len(keyframes)), gone, invert=True)
        for start, end in stretches(~stays).tolist():
            keyframes[end].variance += sum(each.variance for each in keyframes[start:end])
        own, theirs = (
            np.array([keyframes[k].ground_from_camera[:3, :3] for k in nodes])
            for nodes in (gone, replacements)
        )
        nodes = graph.nodes.rows
        register.prune(
            gone,
            replacements,
            offsets_between(nodes[replacements], nodes[gone], own @ theirs.transpose(0, 2, 1)),
        )
        graph.loops.extend(edges)
        remove_nodes(graph, stays)
        keyframes[first:] = compress(keyframes[first:], stays[first:])
        self._oldest_moved = min(self._oldest_moved, first)
        return told

    def _close_loop(self, correction: LineLoopClosure) -> None:
        graph, ids = self._graph, self._register.ids
        sigma = correction.sigma / LOOP_FIRMNESS
        loop = np.array([(correction.nodes, correction.offset, sigma)], LOOP)
        self._loops.extend(loop)
        loop["nodes"] = ends = self._register.entries["node"][correction.nodes]
        if (ids[ends] == correction.nodes).all():
            graph.loops.extend(loop)
        self._epoch = max(self._epoch + 1, correction.epoch)
        record, earlier = self._keyframes[-1], self._keyframes[ends[0] :][: SETTLING + 1]
        record.drift = min(record.drift, earlier[0].drift + correction.sigma**2)
        record.slip_variance = min(record.slip_variance, earlier[-1].slip_variance)
        self._slip_uncertainty.clear()
        if len(correction.shifts):
            shifts = (np.interp(ids, correction.shifted, shift) for shift in correction.shifts.T)
            graph.shift(np.column_stack(list(shifts)))
            for width in LOOP_WIDTHS:
                self._adjust(max(len(ids) - LOOP_WINDOW, 0), LOOP_ROUNDS, width)
            self._oldest_moved = 0

    def _local_map(self) -> LineMap:
        graph, record = self._graph, self._keyframes[-1]
        poses = graph.nodes.rows["pose"]
        start, end = poses[0, :2], poses[-1, :2]
        variance = record.drift + record.slip_variance + calibration_variance(start, end)
        variance += (self._scale_sigma * math.dist(start, end)) ** 2
        newest, pose = len(self._register) - 1, poses[-1, :3].copy()
        return LineMap(
            int(self._register.entries["stamp"][-1]),
            newest,
            self._epoch,
            pose,
            variance,
            graph.azimuths,
            OdometryCalibration(graph.scale, graph.yaw_offset, self._scale_sigma),
        )

    def _place(self, newest: int, first_moved: int) -> LineLoopQuery:
        graph, record, known_at = self._graph, self._keyframes[newest], max(newest - SETTLING, 0)
        nodes, observations = graph.nodes.rows, graph.observations.rows
        node, earlier = nodes[newest], nodes[known_at]
        settled = observations[earlier["start"] : earlier["stop"]]
        ids = self._register.ids
        return LineLoopQuery(
            stamp=int(self._register.entries["stamp"][ids[newest]]),
            id=int(ids[newest]),
            epoch=self._epoch,
            poses=nodes["pose"][first_moved : newest + 1].copy(),
            height=float(node["height"]),
            pixel=float(node["pixel"]),
            variance=record.variance,
            oldest_covisible=int(ids[self._register.node_of(record.oldest_covisible)]),
            azimuths=graph.azimuths,
            lines=records.axis_lines(observations[node["start"] : node["stop"]]),
            descriptor=record.descriptor,
            known_at=int(ids[known_at]),
            known=records.known_lines(settled, graph.lines.rows, earlier["pose"][:2]),
        )
