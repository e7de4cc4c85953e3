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
MEMORY, STEP = 2, 3
"""One of so many latest images must have matched an image within so many of the candidate."""


class PlaceRecogniser:
    """Retrieves by the index, verifies by epipolar geometry, and confirms over time."""

    def __init__(self) -> None:
        self._index = PlaceIndex()
        self._images: list[Features] = []
        self._matched: deque[list[int]] = deque(maxlen=MEMORY)

    def add(self, features: Features) -> int | None:
        """Take the next image. Gives the earlier one whose place it shows; ids count from zero."""
        matched = self._verified(features)
        is_confirmed = bool(matched) and any(
            abs(matched[0] - earlier) <= STEP for each in self._matched for earlier in each
        )
        self._matched.append(matched)
        self._images.append(features)
        self._index.add(features.descriptors)
        return matched[0] if is_confirmed else None

    def _verified(self, features: Features) -> list[int]:
        """The best first."""
        alike = self._index.most_alike(features.descriptors)
        candidates = alike[alike < len(self._images) - RECENT][:CANDIDATES].tolist()
        if not candidates:
            return []
        least = max(MIN_CONSENSUS, MIN_SHARE * epipolar_consensus(self._images[-1], features))
        counts = {old: epipolar_consensus(self._images[old], features) for old in candidates}
        return sorted((old for old in counts if counts[old] >= least), key=lambda old: -counts[old])
