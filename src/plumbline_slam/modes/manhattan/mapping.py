"""The mapping stage: matches each keyframe's segments with lines, and corrects the local map."""

import math
from dataclasses import replace

import numpy as np

from plumbline_slam.geometry import se2
from plumbline_slam.graph.line_graph import LineGraph
from plumbline_slam.graph.line_tables import LOOP, NODE
from plumbline_slam.maps.floor_scale import SCALE_SIGMA, floor_scale
from plumbline_slam.maps.line_landmarks import attach
from plumbline_slam.maps.line_matching import find_pairs
from plumbline_slam.maps.line_tracks import follow_tracks, ripe_lines
from plumbline_slam.maps.slam_map import Map
from plumbline_slam.modes.manhattan import records
from plumbline_slam.modes.manhattan.settings import ManhattanSettings
from plumbline_slam.modes.manhattan.snapshot import Kept, make_snapshot
from plumbline_slam.modes.manhattan.step_slips import StepSlips
from plumbline_slam.pipeline import slip_doubt
from plumbline_slam.pipeline.line_messages import LineCorrection, LineKeyframe, LineMap, LinePlace
from plumbline_slam.pipeline.messages import Message
from plumbline_slam.structure.level_lines import VERTICAL

WINDOW = 12
"""So many of the newest keyframes are corrected when one arrives."""
LOCAL_ROUNDS = 8
GLOBAL_ROUNDS = 150
"""Of the alternation between lines and poses."""
GLOBAL_GROWTH = 1.5
"""The whole map is adjusted each time that it has grown by this factor, at a flat mean cost."""
LOOP_WINDOW = 300
LOOP_ROUNDS = 50
LOOP_WIDTHS = (6.0, 2.0)
"""After a loop so many keyframes are adjusted, with these widths of the robust kernel in turn."""
LOOP_FIRMNESS = 5.0
"""A loop's sigma is divided by this, since it stands for the sightings of several keyframes."""
FINAL_STEPS = 3
MAX_SKIPPED = 300
"""So many keyframes with no heading are corrected when the next one has one."""
IN_SIGHT = 10
"""A line counts as in sight for so many keyframes after it was seen."""
SLIP_AGE = 30
"""A turn that the wheels missed is spread over at most so many keyframes that had no heading."""
MIN_FIRM = 4
FIRM_SHARE = 4.0
BLIND_SHARE = 25.0
"""A step's variance as a multiple of the odometry's, for the slips that pass unseen: with so many
landmarks in view, and with fewer."""
SETTLING = 6
"""Loop closing hears of a keyframe's lines so many keyframes later, when more are placed."""


class Mapping:
    def __init__(self, settings: ManhattanSettings) -> None:
        self._settings = settings
        self._graph = LineGraph(reads_vanishing_points=settings.method != "bundle")
        self._kept: list[Kept] = []
        self._epoch = 0
        self._scale_sigma = SCALE_SIGMA
        self._first_skipped = 0
        self._slips = StepSlips(self._graph)
        self._count_at_last_global = WINDOW
        self._oldest_moved = 0
        """The first keyframe whose pose loop closing has not heard."""

    def handle(self, message: Message) -> list[Message]:
        if isinstance(message, LineKeyframe) and message.id == len(self._kept):
            self._insert(message)
            place = self._place(message.id, self._oldest_moved)
            self._oldest_moved = len(self._kept)
            return [self._local_map(), place]
        if isinstance(message, LineCorrection):
            self._correct(message)
            return [self._local_map()]
        return []

    def optimise(self) -> None:
        for _ in range(FINAL_STEPS * bool(self._kept)):
            self._adjust_all()

    def snapshot(self, is_brief: bool = False) -> Map:
        return make_snapshot(self._graph, self._kept, self._settings.grid, is_brief)

    def recap(self, searched: int) -> list[Message]:
        looped = {later: earlier for earlier, later in self._graph.loops.rows["nodes"].tolist()}
        return [
            replace(
                self._place(k, k),
                looped_to=looped.get(k, -1),
                is_searched=k < searched or k in looped,
            )
            for k in range(len(self._kept))
        ]

    def _insert(self, keyframe: LineKeyframe) -> None:
        graph, newest, method = self._graph, keyframe.id, self._settings.method
        if len(keyframe.azimuths) > len(graph.azimuths):
            graph.set_azimuths(np.append(graph.azimuths, keyframe.azimuths[len(graph.azimuths) :]))
        if keyframe.mistaken_since >= 0:
            graph.discard_sightings(keyframe.mistaken_since)
            self._first_skipped = min(self._first_skipped, keyframe.mistaken_since)
        self._add_node(keyframe)
        first = max(newest + 1 - WINDOW, 0)
        if keyframe.has_heading and method != "bundle":
            skipped = max(self._first_skipped, newest - MAX_SKIPPED)
            if keyframe.slip and keyframe.mistaken_since < 0:
                graph.allow_turn(max(skipped, newest - SLIP_AGE), keyframe.slip)
            graph.adjust_motion(skipped)
            self._first_skipped, first = newest + 1, min(first, skipped)
        matched, tied_to = (0, newest) if method == "vanishing_points" else self._match()
        variance = keyframe.step_sigmas[0] ** 2 * (
            FIRM_SHARE if matched >= MIN_FIRM else BLIND_SHARE
        )
        drift = variance + (
            self._kept[tied_to if tied_to < newest - WINDOW else -1].drift if newest else 0.0
        )
        self._kept.append(Kept.of(keyframe, variance, drift, tied_to))
        if doubt := self._slips.doubt(keyframe.slip != 0):
            # The earlier ones too, or a later tie to their lines would take the doubt away.
            for kept in self._kept[-slip_doubt.BEFORE :]:
                kept.drift += doubt
        if newest >= GLOBAL_GROWTH * self._count_at_last_global:
            self._adjust_all()
        else:
            self._adjust(first, LOCAL_ROUNDS)

    def _add_node(self, keyframe: LineKeyframe) -> None:
        graph, pose = self._graph, keyframe.pose.copy()
        if keyframe.id:
            x, y, yaw = graph.nodes.rows["pose"][-1, :3].tolist()
            step = *(graph.scale * keyframe.step[:2]), keyframe.step[2] - graph.slant
            pose[0], pose[1], yaw = se2.compose((x, y, yaw + graph.slant), step)
            is_read = keyframe.has_heading and self._settings.method != "bundle"
            pose[2] = yaw + se2.wrapped(pose[2] - yaw) * is_read
        start = len(graph.sightings.rows)
        graph.sightings.extend(records.sighting_records(keyframe.lines, keyframe.id))
        motion = keyframe.step, keyframe.step_sigmas, keyframe.tilt, keyframe.tilt_sigma
        row = (
            pose,
            keyframe.ground_from_camera[2, 3],
            *motion,
            keyframe.pixel,
            start,
            len(graph.sightings.rows),
            0.0,
        )
        graph.nodes.extend(np.array([row], NODE))

    def _match(self) -> tuple[int, int]:
        """Gives how many segments found a landmark, and the oldest keyframe that shares those."""
        graph = self._graph
        nodes, sightings, lines = graph.nodes.rows, graph.sightings.rows, graph.lines.rows
        self._slips.undo_stall()
        pairs = find_pairs(nodes, sightings, lines, graph.axes, 0.0)
        outcome = attach(nodes, sightings, lines, graph.axes, pairs, len(nodes) - 1 - IN_SIGHT)
        self._slips.mend_last_step()
        follow_tracks(nodes, sightings, graph.axes)
        graph.lines.extend(ripe_lines(nodes, sightings, graph.axes, len(lines)))
        return outcome

    def _adjust(self, first: int, rounds: int, *width: float) -> None:
        self._graph.adjust(first, rounds, *width)
        self._oldest_moved = min(self._oldest_moved, first)

    def _adjust_all(self) -> None:
        graph = self._graph
        self._adjust(0, GLOBAL_ROUNDS)
        self._count_at_last_global = max(len(self._kept), WINDOW)
        level = graph.lines.rows[graph.lines.rows["axis"] > VERTICAL]
        scale, self._scale_sigma = floor_scale(
            level["point"][:, 2],
            graph.direction_noise * np.sqrt(level["covariance"][:, 1, 1]),
            float(graph.nodes.rows["height"].mean()),
            self._settings.odometry.height_error,
            graph.scale,
        )
        graph.stretch(scale / graph.scale)

    def _correct(self, correction: LineCorrection) -> None:
        graph, shifts = self._graph, correction.shifts
        graph.loops.extend(
            np.array(
                [(correction.nodes, correction.offset, correction.sigma / LOOP_FIRMNESS)], LOOP
            )
        )
        self._epoch = max(self._epoch + 1, correction.epoch)
        earlier = self._kept[correction.nodes[0]].drift + correction.sigma**2
        self._kept[-1].drift = min(self._kept[-1].drift, earlier)
        if len(shifts):
            graph.shift(np.pad(shifts, ((0, len(self._kept) - len(shifts)), (0, 0)), "edge"))
            for width in LOOP_WIDTHS:
                self._adjust(max(len(self._kept) - LOOP_WINDOW, 0), LOOP_ROUNDS, width)
            self._oldest_moved = 0

    def _local_map(self) -> LineMap:
        graph, kept = self._graph, self._kept[-1]
        poses = graph.nodes.rows["pose"]
        variance = (
            kept.drift + (self._scale_sigma * math.dist(poses[0, :2], poses[-1, :2])) ** 2 / 2
        )
        newest, pose = len(poses) - 1, poses[-1, :3].copy()
        return LineMap(
            kept.stamp,
            newest,
            self._epoch,
            pose,
            variance,
            graph.azimuths,
            graph.scale,
            graph.slant,
        )

    def _place(self, newest: int, first_moved: int) -> LinePlace:
        graph, kept, known_at = self._graph, self._kept[newest], max(newest - SETTLING, 0)
        nodes, sightings = graph.nodes.rows, graph.sightings.rows
        node, earlier = nodes[newest], nodes[known_at]
        settled = sightings[earlier["start"] : earlier["stop"]]
        return LinePlace(
            stamp=kept.stamp,
            id=newest,
            epoch=self._epoch,
            poses=nodes["pose"][first_moved : newest + 1].copy(),
            height=float(node["height"]),
            pixel=float(node["pixel"]),
            variance=kept.variance,
            tied_to=kept.tied_to,
            azimuths=graph.azimuths,
            lines=records.axis_lines(sightings[node["start"] : node["stop"]]),
            gist=kept.gist,
            known_at=known_at,
            known=records.known_lines(settled, graph.lines.rows, earlier["pose"][:2]),
        )
