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
MIN_LOOKS, MAX_LOOKS = 6, 12
"""A place is judged by the latest so many that tell it; by the most, if it has look-alikes."""
TELLING_SIGMA = 0.15
"""Metres to which a look must place itself, if it is to tell. A blank wall fits anywhere."""
MAX_MISFIT, MAX_MEAN_MISFIT = 1.0, 0.5
"""Of one look, and of a place's."""
MAX_MEAN_ALONE, MAX_MEAN_AMONG = 0.65, 0.35
"""The latter in a search: where no other place fits at all, and among look-alikes."""
FAILED = 1.5
"""The misfit of a look that does not fit at all."""
SLACK, STEP_SLACK, TURN_SLACK = 0.12, 0.35, math.radians(4.0)
"""A look may be off the odometry by so many metres, that share of the step, and this turn."""
LEAD_RATIO, LEAD = 1.25, 0.02
"""The best place is alone if in most looks every other has so many times its misfit, and this."""
MAX_UPSETS = 1
"""And if no other fits more looks than so many better. A box close by spoils some looks of the
true place, and none of its look-alikes."""
PROPOSALS, MAX_PLACES = 14, 10
"""Keyframes that are tried at each look, and places that are followed."""
CONTENDING_RATIO = 2.0
"""A new place is followed if its misfit is within so many times the least."""
SAME_PLACE = 0.5
"""Metres, or radians."""


@dataclass
class _Place:
    placing: Placing | None
    pose: se2.Pose2
    """Both are of the newest look."""
    misfits: deque[float]
    """For each look, the oldest first; NaN if it does not tell."""

    @property
    def told(self) -> Array:
        misfits = np.array(self.misfits)
        return misfits[~np.isnan(misfits)][-MAX_LOOKS:]

    @property
    def mean(self) -> float:
        return float(told.mean()) if len(told := self.told) else MAX_MISFIT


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
        if not self._places:
            return None
        best, *rivals = self._places
        is_alone = all(_leads(best, rival) for rival in rivals)
        looks, limit = (MAX_LOOKS, MAX_MEAN_AMONG) if rivals else (MIN_LOOKS, MAX_MEAN_ALONE)
        is_proven = len(best.told) >= looks and best.mean < limit
        return best.placing if is_alone and is_proven and best.misfits[-1] < MAX_MISFIT else None

    def _advanced(self, known: _Place) -> _Place:
        placing, pose, misfit = self._stepped(known.pose, self.looks[-2], self.looks[-1])
        known.misfits.append(misfit)
        return _Place(placing, pose, known.misfits)

    def _stepped(
        self, pose: se2.Pose2, start: Look, end: Look
    ) -> tuple[Placing | None, se2.Pose2, float]:
        """Where `end` is and how it fits there, if `start` is at `pose`."""
        step = se2.between(start.pose, end.pose)
        guess = se2.compose(pose, step)
        if (placing := place(self._views, end, guess)) is None:
            return None, guess, math.nan
        if not placing.misfit < MAX_MISFIT:
            return None, guess, min(placing.misfit, FAILED)
        if placing.sigma > TELLING_SIGMA:
            return None, guess, math.nan
        x, y, turn = se2.between(guess, placing.pose)
        if math.hypot(x, y) > SLACK + STEP_SLACK * math.hypot(*step[:2]) or abs(turn) > TURN_SLACK:
            return None, placing.pose, MAX_MISFIT
        return placing, placing.pose, placing.misfit

    def _propose(self) -> None:
        """Add the places that the newest look suggests, and keep the best, each once."""
        views, look, found = self._views, self.looks[-1], []
        scores, turns = views.likenesses(look.view.thumbnail)
        around = np.pad(scores, 1, constant_values=-np.inf)
        peaks = np.flatnonzero((scores >= around[:-2]) & (scores > around[2:]) & (scores > 0))
        for keyframe in peaks[np.argsort(-scores[peaks])][:PROPOSALS].tolist():
            start = approached(views, look, keyframe, turns[keyframe])
            if start and self._is_new(start) and (placing := place(views, look, start)):
                found.append(placing)
        found = [each for each in found if each.sigma < TELLING_SIGMA]
        fitting = found + [each.placing for each in self._places if each.placing]
        least = min((each.misfit for each in fitting), default=0.0)
        for placing in sorted(found, key=lambda each: each.misfit):
            is_contending = placing.misfit < min(MAX_MISFIT, CONTENDING_RATIO * (least + LEAD))
            if is_contending and self._is_new(placing.pose):
                self._places.append(self._traced(placing))
        ranked, self._places = sorted(self._places, key=lambda each: each.mean), []
        for each in ranked[:MAX_PLACES]:
            if each.mean < MAX_MISFIT and self._is_new(each.pose):
                self._places.append(each)

    def _traced(self, placing: Placing) -> _Place:
        misfits, pose = deque([placing.misfit], LENGTH), placing.pose
        for index in range(len(self.looks) - 1, 0, -1):
            misfit = math.nan
            if np.isfinite(misfits).sum() < MAX_LOOKS:
                _, pose, misfit = self._stepped(pose, self.looks[index], self.looks[index - 1])
            misfits.appendleft(misfit)
        return _Place(placing, placing.pose, misfits)

    def _is_new(self, pose: se2.Pose2) -> bool:
        return all(math.hypot(*se2.between(each.pose, pose)) > SAME_PLACE for each in self._places)


def _leads(best: _Place, rival: _Place) -> bool:
    """Over the looks that tell both."""
    both = np.array([best.misfits, rival.misfits])
    both = both[:, ~np.isnan(both).any(axis=0)][:, -MAX_LOOKS:]
    leads, upsets = (both[1] > LEAD_RATIO * both[0] + LEAD).sum(), (both[1] < both[0]).sum()
    return bool(2 * leads > both.shape[1] and upsets <= MAX_UPSETS)
