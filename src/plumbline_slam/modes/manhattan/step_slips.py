"""Detecting forward wheel slip: distance that the wheels counted but the robot did not drive."""

import math
from collections import deque

from plumbline_slam.backend.line_graph import LineGraph
from plumbline_slam.backend.slip import SHARES, measure_slip, step_votes
from plumbline_slam.vehicle.slip_uncertainty import SLIP_STEPS, SlipNoise

MIN_SLIP = 0.02
JITTER_MARGIN = 3.0
"""A slip must exceed both this distance in metres and this multiple of the jitter: the usual
residual between lines and wheels, which unsynchronised stamps make large."""
INITIAL_JITTER = 0.012
MAX_SIGMA = 0.015
LEARNING_RATE = 0.03
"""Initial jitter (m), largest sigma (m) of a measurement that updates it, and the update rate."""
VOTES = (1.5, 0.1)
"""Line votes needed for a slip to begin, and to continue."""
AS_COUNTED = SHARES > 0.72
"""The fractions of a step at which matching still works."""
MIN_CONFIRMING_VOTES = 1.5
"""Votes for those fractions that confirm the odometry."""
OVERRULING_VOTES, MARGIN = (2.0, 1.0), 2.0
"""Votes that a smaller fraction needs for a slip to begin and to continue, plus `MARGIN` times the
votes for the odometry."""
RECOVERY = 6
"""Number of steps without a slip that ends a run of slips."""


class StepSlips:
    def __init__(self, graph: LineGraph) -> None:
        self._graph = graph
        self._jitter, self._noise = INITIAL_JITTER, SlipNoise()
        self._slipped: deque[bool] = deque([False], maxlen=SLIP_STEPS)
        self._spell = 0
        """Number of steps before the last one since the current run of slips began."""
        self._driven, self._counted, self._is_confirmed = 1.0, 0.0, False
        """Of the last step: the fraction driven, the forward metres by odometry, and whether
        the vote confirmed the odometry."""

    @property
    def unchecked(self) -> float:
        """The metres of the last step that may have been a slip.

        A detected slip may be continuing, with new lines that have taken on its scale.
        """
        return 0.0 if self._is_confirmed and not any(self._slipped) else self._counted

    @property
    def variance(self) -> float:
        """The variance in m² that undetected slips add to the last step."""
        return self._noise.variance(self.unchecked)

    def undo_large_slip(self) -> None:
        """Shorten a grossly slipped step. Call before matching, which would otherwise fail."""
        graph, nodes = self._graph, self._graph.nodes.rows
        tables = nodes, graph.observations.rows, graph.lines.rows, graph.axes
        votes = step_votes(*tables, self._trusted)
        self._driven, self._counted = 1.0, abs(nodes["step"][-1, 0])
        as_counted, shorter = votes[AS_COUNTED].max(), votes[~AS_COUNTED].max()
        self._is_confirmed = as_counted >= max(MIN_CONFIRMING_VOTES, shorter)
        if shorter >= OVERRULING_VOTES[self._slipped[-1]] + MARGIN * as_counted:
            self._shorten(SHARES[votes.argmax()], 0.0)

    def correct_last_step(self) -> None:
        """Correct a small slip in the last step. Call after matching."""
        graph, nodes = self._graph, self._graph.nodes.rows
        step = nodes["pose"][-1, :2] - nodes["pose"][max(len(nodes) - 2, 0), :2]
        length = math.hypot(*step) + 1e-9
        tables = nodes, graph.observations.rows, graph.lines.rows, graph.axes
        ahead, sigma, votes = measure_slip(
            *tables, step / length, graph.bearing_noise, self._trusted
        )
        least, share = max(MIN_SLIP, JITTER_MARGIN * self._jitter), min(-ahead / length, 1.0)
        if share * length > least and votes > VOTES[self._slipped[-1]]:
            self._shorten(1 - share, sigma)
        elif sigma < MAX_SIGMA:
            change = min(abs(ahead), least) ** 2 - self._jitter**2
            self._jitter = math.sqrt(self._jitter**2 + LEARNING_RATE * change)
        self._slipped.append(bool(self._driven < 1))
        self._noise.measure(self._counted - self.unchecked, (1 - self._driven) * self._counted)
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
