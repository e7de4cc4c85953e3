"""The modes' loop detector on images without depth or poses, with an epipolar check."""

import math
from functools import cache

import numpy as np

from plumbline_slam.place.loops import Loop, LoopCriteria, LoopDetector
from plumbline_slam.place.retrieval import KeyframeDatabase
from plumbline_slam.place.verification import epipolar_consensus
from plumbline_slam.place.word_index import WordIndex

STEP = 1e-6
"""Metres between the images' stand-in poses, which only give their order."""
ANY = (math.inf, math.inf)
CRITERIA = LoopCriteria(
    view=ANY,
    least_gate=ANY,
    slight=ANY,
    min_hops=11,
    candidates=5,
    confirmations=2,
    span=4,
    agreement=(3.5 * STEP, math.inf),
)
MIN_CONSENSUS = 30
"""Least number of inliers. The epipolar constraint is weak: different places come close to this."""
MIN_SHARE = 0.5
"""Least share of the inlier count with the previous image. A corridor's far end gives some inliers
from anywhere in it."""
BEST_SHARE = 0.75
"""Least share of the best candidate's inliers. A place seen on two laps has two good matches."""


def revisited(images):
    """For each image's features, the index of the image that it revisits, or None."""
    database = KeyframeDatabase(WordIndex(), np.empty((0, 3)))
    detector = LoopDetector(database, CRITERIA, 0.0)

    @cache
    def inliers(old, new):
        return epipolar_consensus(images[old], images[new])

    def verified(candidate):
        old, new = candidate.keyframe, len(database) - 1
        is_old = np.isin(np.arange(new + 1), candidate.visit)
        rivals = database.similar(lambda: images[new], CRITERIA.candidates, is_old)
        best = max(inliers(rival, new) for rival in rivals)
        least = max(MIN_CONSENSUS, MIN_SHARE * inliers(new - 1, new), BEST_SHARE * best)
        return Loop(old, database.poses[old], None) if inliers(old, new) >= least else None

    for index, features in enumerate(images):
        detector.add(np.array([index * STEP, 0.0, 0.0]), lambda features=features: features)
        detector.connect(max(index - 1, 0))
        yield next((loop.old for loop in detector.detect(verified)), None)
