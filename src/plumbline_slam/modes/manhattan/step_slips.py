"""Deciding that the wheels counted a distance that the robot did not drive."""

import math

from plumbline_slam.graph.line_graph import LineGraph
from plumbline_slam.graph.slip import measure_slip, stall_votes
from plumbline_slam.pipeline.slip_doubt import SlipDoubt

LEAST_SLIP = 0.02
JITTER_MARGIN = 3.0
"""A slip is at least so many metres, and that multiple of the usual miss between lines and wheels,
which stamps that are out of step make large."""
FIRST_JITTER = 0.012
MAX_SIGMA = 0.015
LEARNING_RATE = 0.03
"""The usual miss starts as the first, and learns at this rate from measurements that sure."""
VOTES = (1.5, 0.1)
"""So many lines must agree: for a slip to begin, and to go on."""
STALL_VOTES = 2
STALL_MARGIN = 2
"""The robot has stood still if so many lines stayed, and that multiple of those that moved."""
HIDDEN_SIGMAS = 2.0
"""A slip of so many of the measurement's sigmas passes unseen, and one of more is a sign."""


class StepSlips:
    def __init__(self, graph: LineGraph) -> None:
        self._graph = graph
        self._jitter = FIRST_JITTER
        self._is_slipping = self._seems_to_slip = False
        self._doubt, self._unchecked = SlipDoubt(), 0.0

    def undo_stall(self) -> None:
        """Before matching, which would find nothing after so large a slip."""
        graph, nodes = self._graph, self._graph.nodes.rows
        stayed, moved = stall_votes(nodes, graph.sightings.rows, graph.lines.rows, graph.axes)
        if stayed >= STALL_VOTES and stayed > STALL_MARGIN * moved:
            nodes["pose"][-1, :2], nodes["step"][-1, :2] = nodes["pose"][-2, :2], 0.0

    def mend_last_step(self) -> None:
        """After matching."""
        graph, nodes = self._graph, self._graph.nodes.rows
        step = nodes["pose"][-1, :2] - nodes["pose"][max(len(nodes) - 2, 0), :2]
        length = math.hypot(*step) + 1e-9
        tables = nodes, graph.sightings.rows, graph.lines.rows, graph.axes
        ahead, sigma, votes = measure_slip(*tables, step / length, graph.bearing_noise)
        least, share = max(LEAST_SLIP, JITTER_MARGIN * self._jitter), min(-ahead / length, 1.0)
        self._is_slipping = share * length > least and votes > VOTES[self._is_slipping]
        self._seems_to_slip = self._is_slipping or share * length > least + HIDDEN_SIGMAS * sigma
        self._unchecked = min(length, HIDDEN_SIGMAS * sigma)
        if self._is_slipping:
            nodes["pose"][-1, :2] -= share * step
            nodes["step"][-1, :2] *= 1 - share
            nodes["step_sigmas"][-1, 0] += sigma
        elif sigma < MAX_SIGMA:
            change = min(abs(ahead), least) ** 2 - self._jitter**2
            self._jitter = math.sqrt(self._jitter**2 + LEARNING_RATE * change)

    def doubt(self, has_slipped_in_turn: bool) -> float:
        """Once for each keyframe: the variance that slips near it add to its position."""
        return self._doubt.added(self._unchecked, has_slipped_in_turn or self._seems_to_slip)
