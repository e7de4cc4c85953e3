"""Place retrieval: candidate stored keyframes for a view, with initial poses."""

from collections.abc import Iterator
from functools import cached_property, lru_cache

import cv2
import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.features.detection import Features, detect_features
from plumbline_slam.frontend.rgbd.view import View
from plumbline_slam.geometry import se3
from plumbline_slam.modes.atlanta.consistency import DARK
from plumbline_slam.modes.atlanta.stored_views import StoredViews
from plumbline_slam.modes.atlanta.view_match import PreparedView
from plumbline_slam.place.retrieval import PlaceIndex

BY_FEATURES = 6
BY_DESCRIPTOR = 5
"""Number of candidates retrieved by local features, and by global descriptor."""
DESCRIPTOR_SIZE = (20, 15)
"""Columns and rows of the global descriptor, a thumbnail of depth and brightness."""
MAX_SHIFT = 4
"""Largest horizontal shift, in columns, between two compared descriptors."""
DESCRIPTOR_UNITS = (0.25, 0.15)
"""Differences in log depth and in log brightness at which the descriptor distance saturates."""
DESCRIPTOR_SAMPLES = 80
"""Approximate number of pixels per image row that are sampled for a descriptor."""
DEPTH_RANGE = (0.1, 10.0)
"""Depth range in metres. A pixel with no reading takes the maximum."""
PREPARED = 32
"""Number of keyframes cached ready for matching."""
BATCH = 250
"""Number of keyframes that each search adds to the index, which bounds its latency."""


class KeyframeRetrieval:
    """Retrieval by features, which tolerate wide baselines, or by descriptor for bare places."""

    def __init__(self, views: StoredViews) -> None:
        self._views = views
        self._index = PlaceIndex()
        self._features: list[Features] = []
        self.keyframe = lru_cache(PREPARED)(self._prepare)

    def by_features(self, features: Features) -> list[int]:
        """The keyframes that share most visual words with `features`, the best first."""
        for keyframe in range(len(self._features), len(self._views))[:BATCH]:
            self._features.append(detect_features(self._views.view(keyframe)))
            self._index.add(self._features[-1].descriptors)
        return self._index.most_similar(features.descriptors)[:BY_FEATURES].tolist()

    def _prepare(self, keyframe: int) -> PreparedView:
        known = self._features[keyframe] if keyframe < len(self._features) else None
        return PreparedView(self._views.view(keyframe), known)

    def by_global_descriptor(self, view: View) -> Iterator[tuple[int, Array]]:
        """The keyframes nearest by global descriptor, each with a guess of `key_from_camera`."""
        descriptor, shifts = _global_descriptor(view), range(-MAX_SHIFT, MAX_SHIFT + 1)
        differences = np.array([self._differences(descriptor, shift) for shift in shifts])
        column_angle = view.camera.width / (DESCRIPTOR_SIZE[0] * view.camera.fx)
        for keyframe in np.argsort(differences.min(axis=0), kind="stable")[:BY_DESCRIPTOR].tolist():
            turn = shifts[differences[:, keyframe].argmin()] * column_angle
            yield keyframe, se3.from_vector(np.array([0.0, 0.0, 0.0, 0.0, turn, 0.0]))

    @cached_property
    def _global_descriptors(self) -> Array:
        return np.array(
            [_global_descriptor(self._views.unchanged(k)) for k in range(len(self._views))]
        )

    def _differences(self, descriptor: Array, shift: int) -> Array:
        """Descriptor distance to each keyframe, for a camera turned `shift` columns to its
        right."""
        left, right = max(shift, 0), DESCRIPTOR_SIZE[0] + min(shift, 0)
        gaps = np.abs(
            self._global_descriptors[:, left:right] - descriptor[left - shift : right - shift]
        )
        return np.minimum(gaps, 1.0).mean(axis=(1, 2, 3))


def _global_descriptor(view: View) -> Array:
    """The global descriptor: columns x rows x (depth, brightness), in `DESCRIPTOR_UNITS`."""
    stride = max(view.camera.width // DESCRIPTOR_SAMPLES, 1)
    few = (slice(stride // 2, None, stride),) * 2
    inverse, grey = (image[few].astype(np.float32) for image in (view.inverse_depth, view.image))
    log_inverse_depth = np.log(np.fmin(np.fmax(inverse, 1 / DEPTH_RANGE[1]), 1 / DEPTH_RANGE[0]))
    brightness = np.log(grey + DARK)
    both = np.dstack([log_inverse_depth, brightness - np.median(brightness)])
    descriptor = cv2.resize(both, DESCRIPTOR_SIZE, interpolation=cv2.INTER_AREA) / np.array(
        DESCRIPTOR_UNITS, np.float32
    )
    return np.ascontiguousarray(descriptor.swapaxes(0, 1))
