"""Deciding that the wheels counted a distance that the robot did not drive."""

import math
from collections import deque

from plumbline_slam.graph.line_graph import LineGraph
from plumbline_slam.graph.slip import SHARES, measure_slip, step_votes
from plumbline_slam.pipeline.slip_doubt import SLIP_STEPS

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
AS_COUNTED = SHARES > 0.72
"""Matching works after these shares of a step."""
MIN_WITNESSES = 1.5
"""So many votes for those bear the wheels out."""
OVERRULING_VOTES, MARGIN = (2.0, 1.0), 2.0
"""A smaller share needs so many, for a slip to begin and to go on, plus this multiple of theirs."""
RECOVERY = 6
"""A spell of slips has ended after so many steps with none."""


class StepSlips:
    def __init__(self, graph: LineGraph) -> None:
        self._graph = graph
        self._jitter = FIRST_JITTER
        self._slipped: deque[bool] = deque([False], maxlen=SLIP_STEPS)
        self._spell = 0
        """The steps before the last, since the first of the latest slips."""
        self._driven, self._counted, self._is_witnessed = 1.0, 0.0, False
        """Of the last step: the share that is left of it, the metres ahead by the wheels, and
        whether the vote bore those out."""

    @property
    def unchecked(self) -> float:
        """The metres of the last step that may have been a slip.

        One that was seen may be going on, with new lines that have taken on its scale.
        """
        return 0.0 if self._is_witnessed and not any(self._slipped) else self._counted

    def undo_large_slip(self) -> None:
        """Before matching, which would find nothing after it."""
        graph, nodes = self._graph, self._graph.nodes.rows
        tables = nodes, graph.sightings.rows, graph.lines.rows, graph.axes
        votes = step_votes(*tables, self._trusted)
        self._driven, self._counted = 1.0, abs(nodes["step"][-1, 0])
        as_counted, shorter = votes[AS_COUNTED].max(), votes[~AS_COUNTED].max()
        self._is_witnessed = as_counted >= max(MIN_WITNESSES, shorter)
        if shorter >= OVERRULING_VOTES[self._slipped[-1]] + MARGIN * as_counted:
            self._shorten(SHARES[votes.argmax()], 0.0)

    def mend_last_step(self) -> None:
        """After matching."""
        graph, nodes = self._graph, self._graph.nodes.rows
        step = nodes["pose"][-1, :2] - nodes["pose"][max(len(nodes) - 2, 0), :2]
        length = math.hypot(*step) + 1e-9
        tables = nodes, graph.sightings.rows, graph.lines.rows, graph.axes
        ahead, sigma, votes = measure_slip(
            *tables, step / length, graph.bearing_noise, self._trusted
        )
        least, share = max(LEAST_SLIP, JITTER_MARGIN * self._jitter), min(-ahead / length, 1.0)
        if share * length > least and votes > VOTES[self._slipped[-1]]:
            self._shorten(1 - share, sigma)
        elif sigma < MAX_SIGMA:
            change = min(abs(ahead), least) ** 2 - self._jitter**2
            self._jitter = math.sqrt(self._jitter**2 + LEARNING_RATE * change)
        self._slipped.append(bool(self._driven < 1))
        self._spell = self._spell + 1 if any(list(self._slipped)[-RECOVERY:]) else 0

    @property
    def _trusted(self) -> int:
        """The last node before the slip."""
        return len(self._graph.nodes.rows) - 2 - self._spell

    def _shorten(self, share: float, sigma: float) -> None:
        nodes = self._graph.nodes.rows
        start = nodes["pose"][-2, :2]
        nodes["pose"][-1, :2] = start + share * (nodes["pose"][-1, :2] - start)
        nodes["step"][-1, :2] *= share
        nodes["step_sigmas"][-1, 0] += sigma
        self._driven *= share
