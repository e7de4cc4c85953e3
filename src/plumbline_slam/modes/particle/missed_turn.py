"""Estimating a turn that the wheels missed, by a vote of the landmarks before matching.

After a sudden turn the optical flow loses its segments, and searches match their neighbours.
"""

import math

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel
from plumbline_slam.frontend.lines.collinear import alignment, beside, length_of
from plumbline_slam.frontend.lines.patches import dissimilarity
from plumbline_slam.geometry.triples import cross, dot, plus, triple, unit
from plumbline_slam.modes.particle.data_association import MAX_TURN, Lens, ray_of

TURNS = np.radians(np.linspace(-15.0, 15.0, 121))
"""Candidate turns for one step, in radians."""
WIDTH = math.radians(0.8)
"""Half-width of a landmark's vote."""
MIN_TURN = math.radians(1.0)
"""A smaller turn is within the optical flow's range."""
MIN_STEEPNESS = 0.6
"""Minimum derivative of a segment's residual by the turn."""
MIN_VOTES, MARGIN = 2.0, 1.5
"""The winner needs `MIN_VOTES` plus `MARGIN` times the votes for the odometry."""


def missed_turn(
    looks: Array, predictions: Array, segments: Array, ends: Array, edges: Array, lens: Lens
) -> float:
    """The radians that the predicted yaw lacks; zero unless the vote is clear."""
    votes = _votes(looks, predictions, segments, ends, edges, lens)
    as_counted = votes[np.abs(TURNS) < MIN_TURN].max()
    return float(TURNS[votes.argmax()]) if votes.max() > MIN_VOTES + MARGIN * as_counted else 0.0


@kernel
def _votes(
    appearances: Array, predictions: Array, segments: Array, ends: Array, edges: Array, lens: Lens
) -> Array:
    """Each landmark votes for the turns that would put it on a segment of similar appearance."""
    votes, own = np.zeros(len(TURNS)), np.empty(len(TURNS))
    for i in range(len(predictions)):
        prediction, own[:] = predictions[i].segment, 0.0
        first, last = (
            ray_of(prediction[0, 0], prediction[0, 1], lens),
            ray_of(prediction[1, 0], prediction[1, 1], lens),
        )
        normal = unit(cross(first, last))
        for k in range(len(segments)):
            if not alignment(prediction, segments[k]) > math.cos(MAX_TURN):
                continue
            middle = unit(plus(triple(ends[k, 0]), 1.0, triple(ends[k, 1])))
            slope = normal[1] * middle[0] - normal[0] * middle[1]
            start = beside(prediction, segments[k, 0, 0], segments[k, 0, 1])[0]
            stop = beside(prediction, segments[k, 1, 0], segments[k, 1, 1])[0]
            if not (abs(slope) > MIN_STEEPNESS and stop > 0 and start < length_of(prediction)):
                continue
            turn = math.atan(-dot(normal, middle) / slope)
            if (
                abs(turn) < TURNS[-1]
                and dissimilarity(appearances[predictions[i].slot].edge, edges[k]) < 1
            ):
                for t in range(len(TURNS)):
                    own[t] = max(own[t], 1 - ((TURNS[t] - turn) / WIDTH) ** 2)
        votes += own
    return votes
