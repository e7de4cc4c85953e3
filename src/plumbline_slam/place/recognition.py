"""Recognising revisits in a sequence of images, with no depth or poses."""

from collections import deque

from plumbline_slam.frontend.features.detection import Features
from plumbline_slam.place.retrieval import PlaceIndex
from plumbline_slam.place.verification import epipolar_consensus

RECENT = 10
"""Number of latest images that count as neighbours, not revisits."""
CANDIDATES = 5
MIN_CONSENSUS = 30
"""Least number of inliers. The epipolar constraint is weak: different places come close to this."""
MIN_SHARE = 0.5
"""Least share of the inlier count with the previous image. A corridor's far end gives some inliers
from anywhere in it."""
BEST_SHARE = 0.75
"""Least share of the best candidate's inliers. A place seen on two laps has two good matches."""
MEMORY, STEP = 3, 3
"""Temporal consistency: one of the last MEMORY images must have matched an image within STEP images
of the candidate."""


class PlaceRecogniser:
    """Retrieves by the index, verifies by epipolar geometry, and confirms over time."""

    def __init__(self) -> None:
        self._index = PlaceIndex()
        self._images: list[Features] = []
        self._matched: deque[list[int]] = deque(maxlen=MEMORY)

    def add(self, features: Features) -> int | None:
        """Add the next image. Returns the id (from zero) of the image that it revisits, or None."""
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
        """Ids of the candidates that pass the epipolar check, best first."""
        similar = self._index.most_similar(features.descriptors)
        similar = similar[similar < len(self._images) - RECENT].tolist()
        candidates = similar[:CANDIDATES] + [old for old in similar if old in expected][:CANDIDATES]
        if not candidates:
            return []
        counts = {old: epipolar_consensus(self._images[old], features) for old in set(candidates)}
        previous = epipolar_consensus(self._images[-1], features)
        least = max(MIN_CONSENSUS, MIN_SHARE * previous, BEST_SHARE * max(counts.values()))
        return sorted((old for old in counts if counts[old] >= least), key=lambda old: -counts[old])
