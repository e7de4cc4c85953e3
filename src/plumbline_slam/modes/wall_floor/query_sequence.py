"""Sequence-based place recognition: places in a stored map that fit the last few metres."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se2
from plumbline_slam.modes.wall_floor.placing import FrameFit, QueryFrame, approached, place
from plumbline_slam.modes.wall_floor.stored_views import StoredViews

LENGTH = 28
"""Number of query frames in the sequence: enough to bridge the textureless ones at a corner."""
MIN_QUERIES, MIN_QUERIES_WITH_RIVALS, MAX_QUERIES = 6, 8, 10
"""Informative frames that judge a place: the minimum without and with rivals, and the maximum."""
INFORMATIVE_SIGMA = 0.15
"""Maximum position sigma of an informative frame, in metres. A blank wall fits anywhere."""
MAX_COST, MAX_MEAN_COST = 1.0, 0.5
"""Maximum photometric cost of one frame, and of a place's mean."""
MAX_MEAN_DETAILED, MAX_MEAN_PLAIN = 0.8, 0.35
"""Maximum mean cost in a search: with far detail to support the place, and without."""
MAX_UNEXPLAINED, MAX_MEAN_UNEXPLAINED = 0.4, 0.35
"""Maximum relative far-detail residual of one frame, and of a place's mean."""
MIN_DETAILED = 4
"""Minimum number of frames with far detail for that residual to count."""
FAILED = 1.5
"""Cap on the cost of a frame that fails to align."""
SLACK, STEP_SLACK, TURN_SLACK = 0.12, 0.35, math.radians(4.0)
"""Allowed disagreement with odometry: metres, plus a fraction of the step; and yaw."""
WINS = ((0.3, 1.15), (MAX_MEAN_UNEXPLAINED, 1.25))
"""Pairs (limit, ratio): a place wins if its far-detail residual is below the limit, and every
rival's is at least the ratio times as large."""
WINS_AT_EDGE = ((0.27, 1.5),)
"""As `WINS`, for the last mapped place in a row of similar ones: the next might fit better."""
PROPOSALS, APART, MAX_HYPOTHESES = 14, 1.5, 10
"""Number of keyframes tried per query frame, their least pose distance in metres, and the number of
place hypotheses tracked."""
CONTENDING_RATIO, CONTENDING_SLACK = 3.0, 0.02
"""A new hypothesis is tracked if its cost is below ratio * (least cost + slack)."""
SAME_PLACE = 0.5
"""Pose distance within which two hypotheses are one, in metres or radians."""

_UNINFORMATIVE = math.nan, math.nan


@dataclass
class _Hypothesis:
    newest: FrameFit | None
    pose: se2.Pose2
    """The newest query frame's fit and pose."""
    fits: deque[tuple[float, float]]
    """Per query frame, oldest first: photometric cost and far-detail residual, or NaN."""

    @property
    def informative(self) -> Array:
        fits = np.array(self.fits)
        return fits[~np.isnan(fits[:, 0])][-MAX_QUERIES:]

    @property
    def cost(self) -> float:
        return float(fits[:, 0].mean()) if len(fits := self.informative) else MAX_COST

    @property
    def unexplained(self) -> float:
        return _typical(self.informative[:, 1])

    @property
    def rank(self) -> float:
        return self.cost * float(np.fmin(self.unexplained, 1.0))


class QuerySequence:
    def __init__(self, views: StoredViews) -> None:
        self._views = views
        self.queries: deque[QueryFrame] = deque(maxlen=LENGTH)
        self._hypotheses: list[_Hypothesis] = []
        self._unsearched = 0
        """Number of query frames since the hypotheses were updated."""

    def add(self, query: QueryFrame) -> None:
        self.queries.append(query)
        self._unsearched += 1

    def search(self) -> FrameFit | None:
        """The newest frame's pose, if the sequence fits one place clearly better than any other."""
        if self._unsearched:
            is_next = self._unsearched == 1 and len(self.queries) > 1
            self._hypotheses = (
                [self._advanced(each) for each in self._hypotheses] if is_next else []
            )
            self._propose()
            self._unsearched = 0
        return next((each.newest for each in self._hypotheses if self._is_proven(each)), None)

    def _is_proven(self, best: _Hypothesis) -> bool:
        # The newest frame must agree, or a kidnapped vehicle would be put back.
        if best.newest is None or best.newest.unexplained > MAX_UNEXPLAINED:
            return False
        if not best.cost < MAX_MEAN_DETAILED:
            return False
        count = len(best.informative)
        if rivals := [each for each in self._hypotheses if each is not best]:
            return count >= MIN_QUERIES_WITH_RIVALS and self._wins(best, rivals)
        if math.isnan(best.unexplained):
            return count >= MAX_QUERIES and best.cost < MAX_MEAN_PLAIN
        return count >= MIN_QUERIES and best.unexplained < MAX_MEAN_UNEXPLAINED

    def _wins(self, best: _Hypothesis, rivals: list[_Hypothesis]) -> bool:
        details = (_shared(best, each)[:, :, 1] for each in rivals)
        ratios = np.array([_typical(other / own) for own, other in details])
        # A rival that shares too few frames has left the map, and may be the true place.
        is_at_edge = np.isnan(ratios).any() or self._is_at_edge(best, rivals)
        return any(
            best.unexplained < share and not (ratios < ratio).any()
            for share, ratio in (WINS_AT_EDGE if is_at_edge else WINS)
        )

    def _is_at_edge(self, best: _Hypothesis, rivals: list[_Hypothesis]) -> bool:
        """Whether the sequence is partly off the map at the place opposite the nearest rival."""
        x, y, yaw = best.pose
        nearest = min((each.pose[:2] for each in rivals), key=lambda at: math.dist(at, (x, y)))
        opposite = 2 * x - nearest[0], 2 * y - nearest[1], yaw
        map_from_own = se2.compose(opposite, se2.invert(self.queries[-1].pose))
        poses = (
            se2.compose(map_from_own, query.pose) for query in list(self.queries)[-MAX_QUERIES:]
        )
        return any(self._views.nearest(pose) is None for pose in poses)

    def _advanced(self, known: _Hypothesis) -> _Hypothesis:
        found, pose, fit = self._stepped(known.pose, self.queries[-2], self.queries[-1])
        known.fits.append(fit)
        return _Hypothesis(found, pose, known.fits)

    def _stepped(
        self, pose: se2.Pose2, start: QueryFrame, end: QueryFrame
    ) -> tuple[FrameFit | None, se2.Pose2, tuple[float, float]]:
        """The alignment, pose and (cost, far-detail residual) of `end`, with `start` at `pose`."""
        step = se2.between(start.pose, end.pose)
        guess = se2.compose(pose, step)
        if (found := place(self._views, end, guess)) is None:
            return None, guess, _UNINFORMATIVE
        if not found.cost < MAX_COST:
            return None, guess, (min(found.cost, FAILED), found.unexplained)
        if found.sigma > INFORMATIVE_SIGMA:
            return None, guess, _UNINFORMATIVE
        x, y, turn = se2.between(guess, found.pose)
        if math.hypot(x, y) > SLACK + STEP_SLACK * math.hypot(*step[:2]) or abs(turn) > TURN_SLACK:
            return None, found.pose, (MAX_COST, found.unexplained)
        return found, found.pose, (found.cost, found.unexplained)

    def _propose(self) -> None:
        """Add the hypotheses that the newest frame suggests; keep the best distinct ones."""
        views, query, proposed = self._views, self.queries[-1], []
        similar = views.database.similar(query.view.thumbnail, PROPOSALS, apart=APART)
        for keyframe, turn in similar.items():
            start = approached(views, query, keyframe, turn)
            if start and self._is_new(start) and (found := place(views, query, start)):
                proposed.append(found)
        proposed = [each for each in proposed if each.sigma < INFORMATIVE_SIGMA]
        fitting = proposed + [each.newest for each in self._hypotheses if each.newest]
        least = min((each.cost for each in fitting), default=0.0)
        limit = CONTENDING_RATIO * (least + CONTENDING_SLACK)
        for found in sorted(proposed, key=lambda each: each.cost):
            is_contending = found.cost < min(MAX_COST, limit)
            if is_contending and self._is_new(found.pose):
                self._hypotheses.append(self._traced(found))
        ranked, self._hypotheses = sorted(self._hypotheses, key=lambda each: each.rank), []
        for each in ranked[:MAX_HYPOTHESES]:
            if each.cost < MAX_COST and self._is_new(each.pose):
                self._hypotheses.append(each)

    def _traced(self, found: FrameFit) -> _Hypothesis:
        fits, pose = deque([(found.cost, found.unexplained)], LENGTH), found.pose
        for index in range(len(self.queries) - 1, 0, -1):
            fit = _UNINFORMATIVE
            if sum(not math.isnan(cost) for cost, _ in fits) < MAX_QUERIES:
                _, pose, fit = self._stepped(pose, self.queries[index], self.queries[index - 1])
            fits.appendleft(fit)
        return _Hypothesis(found, found.pose, fits)

    def _is_new(self, pose: se2.Pose2) -> bool:
        return all(
            math.hypot(*se2.between(each.pose, pose)) > SAME_PLACE for each in self._hypotheses
        )


def _shared(first: _Hypothesis, second: _Hypothesis) -> Array:
    """2xNx2: both hypotheses' `fits` in the latest frames that are informative for both."""
    both = np.array([first.fits, second.fits])
    return both[:, ~np.isnan(both[:, :, 0]).any(axis=0)][:, -MAX_QUERIES:]


def _typical(shares: Array) -> float:
    """The geometric mean, or NaN if too few frames had far detail."""
    shares = shares[shares > 0]
    return math.exp(np.log(shares).mean()) if len(shares) >= MIN_DETAILED else math.nan
