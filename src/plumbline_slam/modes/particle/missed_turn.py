"""A turn that the wheels missed, by a vote of the landmarks, before any is searched for.

After a sudden one the flow loses its segments, and the searches find their neighbours instead.
"""

import math

import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.geometry.triples import cross, dot, plus, triple, unit
from plumbline_slam.kernels import kernel
from plumbline_slam.modes.particle.lookout import MAX_TURN, Lens, ray_of
from plumbline_slam.vision.collinear import alignment, beside, length_of
from plumbline_slam.vision.patches import unlikeness

TURNS = np.radians(np.linspace(-15.0, 15.0, 121))
"""The candidates, for one step."""
WIDTH = math.radians(0.8)
"""A landmark votes for those within this of its own."""
LEAST_TURN = math.radians(1.0)
"""Less is within the flow's reach."""
MIN_STEEPNESS = 0.6
"""The share of a turn by which a segment must move across itself."""
LEAST_VOTES, MARGIN = 2.0, 1.5
"""The winner needs so many votes more than this multiple of those for the odometry."""


def missed_turn(
    looks: Array, casts: Array, segments: Array, ends: Array, edges: Array, lens: Lens
) -> float:
    """The radians that the predicted yaw lacks; zero unless the vote is clear."""
    votes = _votes(looks, casts, segments, ends, edges, lens)
    as_counted = votes[np.abs(TURNS) < LEAST_TURN].max()
    return float(TURNS[votes.argmax()]) if votes.max() > LEAST_VOTES + MARGIN * as_counted else 0.0


@kernel
def _votes(
    looks: Array, casts: Array, segments: Array, ends: Array, edges: Array, lens: Lens
) -> Array:
    """Each landmark votes for the turns that would put it on a segment of its looks."""
    votes, own = np.zeros(len(TURNS)), np.empty(len(TURNS))
    for i in range(len(casts)):
        cast, own[:] = casts[i].segment, 0.0
        first, last = ray_of(cast[0, 0], cast[0, 1], lens), ray_of(cast[1, 0], cast[1, 1], lens)
        normal = unit(cross(first, last))
        for k in range(len(segments)):
            if not alignment(cast, segments[k]) > math.cos(MAX_TURN):
                continue
            middle = unit(plus(triple(ends[k, 0]), 1.0, triple(ends[k, 1])))
            slope = normal[1] * middle[0] - normal[0] * middle[1]
            start = beside(cast, segments[k, 0, 0], segments[k, 0, 1])[0]
            stop = beside(cast, segments[k, 1, 0], segments[k, 1, 1])[0]
            if not (abs(slope) > MIN_STEEPNESS and stop > 0 and start < length_of(cast)):
                continue
            turn = math.atan(-dot(normal, middle) / slope)
            if abs(turn) < TURNS[-1] and unlikeness(looks[casts[i].slot].edge, edges[k]) < 1:
                for t in range(len(TURNS)):
                    own[t] = max(own[t], 1 - ((TURNS[t] - turn) / WIDTH) ** 2)
        votes += own
    return votes
