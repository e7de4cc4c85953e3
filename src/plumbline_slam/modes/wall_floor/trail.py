"""The last few metres of frames, and the places in a stored map that all of them fit."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.geometry import se2
from plumbline_slam.modes.wall_floor.placing import Look, Placing, approached, place
from plumbline_slam.modes.wall_floor.stored_views import StoredViews

LENGTH = 28
"""Looks in the trail: enough to reach across the blank ones of a corner."""
MIN_LOOKS, MIN_LOOKS_AMONG, MAX_LOOKS = 6, 8, 10
"""A place is judged by the latest that tell it: so many at least, if alone or among look-alikes."""
TELLING_SIGMA = 0.15
"""Metres to which a look must place itself, if it is to tell. A blank wall fits anywhere."""
MAX_MISFIT, MAX_MEAN_MISFIT = 1.0, 0.5
"""Of one look, and of a place's."""
MAX_MEAN_DETAILED, MAX_MEAN_PLAIN = 0.8, 0.35
"""The latter in a search: with far detail to bear it out, and with none."""
MAX_UNEXPLAINED, MAX_MEAN_UNEXPLAINED = 0.4, 0.35
"""The share of the far detail: of one look, and of a place's."""
MIN_DETAILED = 4
"""Looks with far detail, if that is to count."""
FAILED = 1.5
"""The misfit of a look that does not fit at all."""
SLACK, STEP_SLACK, TURN_SLACK = 0.12, 0.35, math.radians(4.0)
"""A look may be off the odometry by so many metres, that share of the step, and this turn."""
WINS = ((0.3, 1.15), (MAX_MEAN_UNEXPLAINED, 1.25))
"""A place beats its look-alikes if it leaves less than such a share unexplained, and each of them
so many times as much."""
WINS_AT_EDGE = ((0.27, 1.5),)
"""The same for the last mapped one in a row of them, since the next might have fitted better."""
PROPOSALS, MAX_PLACES = 14, 10
"""Keyframes that are tried at each look, and places that are followed."""
CONTENDING_RATIO, CONTENDING_SLACK = 3.0, 0.02
"""A new place is followed if its misfit is within so many times the least, and this."""
SAME_PLACE = 0.5
"""Metres, or radians."""

_UNTOLD = math.nan, math.nan


@dataclass
class _Place:
    placing: Placing | None
    pose: se2.Pose2
    """Both are of the newest look."""
    fits: deque[tuple[float, float]]
    """For each look, the oldest first: its misfit and unexplained detail; NaN if it has none."""

    @property
    def told(self) -> Array:
        fits = np.array(self.fits)
        return fits[~np.isnan(fits[:, 0])][-MAX_LOOKS:]

    @property
    def misfit(self) -> float:
        return float(told[:, 0].mean()) if len(told := self.told) else MAX_MISFIT

    @property
    def unexplained(self) -> float:
        return _typical(self.told[:, 1])

    @property
    def rank(self) -> float:
        return self.misfit * float(np.fmin(self.unexplained, 1.0))


class Trail:
    def __init__(self, views: StoredViews) -> None:
        self._views = views
        self.looks: deque[Look] = deque(maxlen=LENGTH)
        self._places: list[_Place] = []
        self._unsearched = 0
        """Looks since the places were brought up to date."""

    def add(self, look: Look) -> None:
        self.looks.append(look)
        self._unsearched += 1

    def search(self) -> Placing | None:
        """The newest look's place, if the trail fits one, and clearly better than any other."""
        if self._unsearched:
            is_next = self._unsearched == 1 and len(self.looks) > 1
            self._places = [self._advanced(each) for each in self._places] if is_next else []
            self._propose()
            self._unsearched = 0
        return next((each.placing for each in self._places if self._is_proven(each)), None)

    def _is_proven(self, best: _Place) -> bool:
        # The newest look must agree, or a vehicle that was carried off would be put back.
        if best.placing is None or best.placing.unexplained > MAX_UNEXPLAINED:
            return False
        if not best.misfit < MAX_MEAN_DETAILED:
            return False
        looks = len(best.told)
        if rivals := [each for each in self._places if each is not best]:
            return looks >= MIN_LOOKS_AMONG and self._wins(best, rivals)
        if math.isnan(best.unexplained):
            return looks >= MAX_LOOKS and best.misfit < MAX_MEAN_PLAIN
        return looks >= MIN_LOOKS and best.unexplained < MAX_MEAN_UNEXPLAINED

    def _wins(self, best: _Place, rivals: list[_Place]) -> bool:
        details = (_shared(best, each)[:, :, 1] for each in rivals)
        ratios = np.array([_typical(other / own) for own, other in details])
        # A rival that shares too few looks has left the map, and may be the true place.
        is_at_edge = np.isnan(ratios).any() or self._is_at_edge(best, rivals)
        return any(
            best.unexplained < share and not (ratios < ratio).any()
            for share, ratio in (WINS_AT_EDGE if is_at_edge else WINS)
        )

    def _is_at_edge(self, best: _Place, rivals: list[_Place]) -> bool:
        """Whether the trail is partly off the map at the place opposite the nearest rival."""
        x, y, yaw = best.pose
        nearest = min((each.pose[:2] for each in rivals), key=lambda at: math.dist(at, (x, y)))
        opposite = 2 * x - nearest[0], 2 * y - nearest[1], yaw
        map_from_own = se2.compose(opposite, se2.invert(self.looks[-1].pose))
        poses = (se2.compose(map_from_own, look.pose) for look in list(self.looks)[-MAX_LOOKS:])
        return any(self._views.nearest(pose) is None for pose in poses)

    def _advanced(self, known: _Place) -> _Place:
        placing, pose, fit = self._stepped(known.pose, self.looks[-2], self.looks[-1])
        known.fits.append(fit)
        return _Place(placing, pose, known.fits)

    def _stepped(
        self, pose: se2.Pose2, start: Look, end: Look
    ) -> tuple[Placing | None, se2.Pose2, tuple[float, float]]:
        """Where `end` is and how it fits there, if `start` is at `pose`."""
        step = se2.between(start.pose, end.pose)
        guess = se2.compose(pose, step)
        if (placing := place(self._views, end, guess)) is None:
            return None, guess, _UNTOLD
        if not placing.misfit < MAX_MISFIT:
            return None, guess, (min(placing.misfit, FAILED), placing.unexplained)
        if placing.sigma > TELLING_SIGMA:
            return None, guess, _UNTOLD
        x, y, turn = se2.between(guess, placing.pose)
        if math.hypot(x, y) > SLACK + STEP_SLACK * math.hypot(*step[:2]) or abs(turn) > TURN_SLACK:
            return None, placing.pose, (MAX_MISFIT, placing.unexplained)
        return placing, placing.pose, (placing.misfit, placing.unexplained)

    def _propose(self) -> None:
        """Add the places that the newest look suggests, and keep the best, each once."""
        views, look, found = self._views, self.looks[-1], []
        for keyframe, turn in views.likest(look.view.thumbnail, PROPOSALS):
            start = approached(views, look, keyframe, turn)
            if start and self._is_new(start) and (placing := place(views, look, start)):
                found.append(placing)
        found = [each for each in found if each.sigma < TELLING_SIGMA]
        fitting = found + [each.placing for each in self._places if each.placing]
        least = min((each.misfit for each in fitting), default=0.0)
        limit = CONTENDING_RATIO * (least + CONTENDING_SLACK)
        for placing in sorted(found, key=lambda each: each.misfit):
            is_contending = placing.misfit < min(MAX_MISFIT, limit)
            if is_contending and self._is_new(placing.pose):
                self._places.append(self._traced(placing))
        ranked, self._places = sorted(self._places, key=lambda each: each.rank), []
        for each in ranked[:MAX_PLACES]:
            if each.misfit < MAX_MISFIT and self._is_new(each.pose):
                self._places.append(each)

    def _traced(self, placing: Placing) -> _Place:
        fits, pose = deque([(placing.misfit, placing.unexplained)], LENGTH), placing.pose
        for index in range(len(self.looks) - 1, 0, -1):
            fit = _UNTOLD
            if sum(not math.isnan(misfit) for misfit, _ in fits) < MAX_LOOKS:
                _, pose, fit = self._stepped(pose, self.looks[index], self.looks[index - 1])
            fits.appendleft(fit)
        return _Place(placing, placing.pose, fits)

    def _is_new(self, pose: se2.Pose2) -> bool:
        return all(math.hypot(*se2.between(each.pose, pose)) > SAME_PLACE for each in self._places)


def _shared(first: _Place, second: _Place) -> Array:
    """2xNx2: their fits in the latest looks that tell both."""
    both = np.array([first.fits, second.fits])
    return both[:, ~np.isnan(both[:, :, 0]).any(axis=0)][:, -MAX_LOOKS:]


def _typical(shares: Array) -> float:
    """The geometric mean, or NaN if too few looks had far detail."""
    shares = shares[shares > 0]
    return math.exp(np.log(shares).mean()) if len(shares) >= MIN_DETAILED else math.nan
