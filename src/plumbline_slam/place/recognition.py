"""Recognising revisits in a sequence of images, with no depth or poses."""

from collections import deque

from plumbline_slam.frontend.features.detection import Features
from plumbline_slam.place.retrieval import PlaceIndex
from plumbline_slam.place.verification import epipolar_consensus

RECENT = 10
"""So many of the latest images are neighbours, not revisits."""
CANDIDATES = 5
MIN_CONSENSUS = 30
"""The epipolar constraint is weak: two other places may have nearly so many inliers."""
MIN_SHARE = 0.5
"""Of the inliers with the previous image. A corridor's far end gives some from anywhere in it."""
BEST_SHARE = 0.75
"""Of the best candidate's inliers. A place that was seen on two laps has two good ones."""
MEMORY, STEP = 3, 3
"""One of so many latest images must have matched an image within so many of the candidate."""


class PlaceRecogniser:
    """Retrieves by the index, verifies by epipolar geometry, and confirms over time."""

    def __init__(self) -> None:
        self._index = PlaceIndex()
        self._images: list[Features] = []
        self._matched: deque[list[int]] = deque(maxlen=MEMORY)

    def add(self, features: Features) -> int | None:
        """Take the next image. Gives the earlier one whose place it shows; ids count from zero."""
        expected = self._expected()
        matched = self._verified(features, expected)
        confirmed = next((old for old in matched if old in expected), None)
        self._matched.append(matched)
        self._images.append(features)
        self._index.add(features.descriptors)
        return confirmed

    def _expected(self) -> set[int]:
        """The images taken just before and after those that the latest ones matched."""
        lately = (old for matched in self._matched for old in matched)
        return {old + step for old in lately for step in range(-STEP, STEP + 1)}

    def _verified(self, features: Features, expected: set[int]) -> list[int]:
        """The best first."""
        alike = self._index.most_alike(features.descriptors)
        alike = alike[alike < len(self._images) - RECENT].tolist()
        candidates = alike[:CANDIDATES] + [old for old in alike if old in expected][:CANDIDATES]
        if not candidates:
            return []
        counts = {old: epipolar_consensus(self._images[old], features) for old in set(candidates)}
        previous = epipolar_consensus(self._images[-1], features)
        least = max(MIN_CONSENSUS, MIN_SHARE * previous, BEST_SHARE * max(counts.values()))
        return sorted((old for old in counts if counts[old] >= least), key=lambda old: -counts[old])
