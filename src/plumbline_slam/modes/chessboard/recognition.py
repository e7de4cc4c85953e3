"""Place recognition against the stored keyframes, with rough poses, by ORB features."""

from collections.abc import Iterator

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.features.detection import Features, detect_features
from plumbline_slam.geometry import sim3
from plumbline_slam.modes.chessboard.stored_keyframes import StoredKeyframes
from plumbline_slam.place.retrieval import PlaceIndex
from plumbline_slam.place.verification import similarity_from_features

BATCH = 100
"""Number of keyframes that each search adds to the index, so that a large map opens at once."""
CANDIDATES = 4


class Recogniser:
    def __init__(self, keyframes: StoredKeyframes) -> None:
        self._keyframes, self._index = keyframes, PlaceIndex()
        ids = np.flatnonzero(keyframes.depth_counts)
        # Each batch samples the whole map, so that similar places are indexed at about one time.
        batches = np.arange(len(ids)) % (len(ids) // BATCH + 1)
        self._ids = ids[np.argsort(batches, kind="stable")]
        self._features: list[Features] = []

    def poses(self, features: Features, is_allowed: Array) -> Iterator[Array]:
        """Rough `map_from_camera`, the likeliest first, from among the allowed keyframes."""
        for index in self._ids[len(self._features) :][:BATCH].tolist():
            self._features.append(detect_features(self._keyframes.scene(index).view()))
            self._index.add(self._features[-1].descriptors)
        similar = self._index.most_similar(features.descriptors)
        for entry in similar[is_allowed[self._ids[similar]]][:CANDIDATES].tolist():
            found = similarity_from_features(self._features[entry], features)
            if found is not None and np.isfinite(found).all():
                yield self._keyframes.poses[self._ids[entry]] @ sim3.rigid(found)
