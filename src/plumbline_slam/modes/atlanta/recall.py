"""Guessing which stored keyframes a view shows, and from where."""

from collections.abc import Iterator
from functools import cached_property, lru_cache

import cv2
import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.frontend.features.detection import Features, detect_features
from plumbline_slam.geometry import se3
from plumbline_slam.modes.atlanta.likeness import DARK
from plumbline_slam.modes.atlanta.stored_views import StoredViews
from plumbline_slam.modes.atlanta.view_match import PreparedView
from plumbline_slam.place.retrieval import PlaceIndex
from plumbline_slam.vision.view import View

BY_FEATURES = 6
BY_SKETCH = 5
"""So many keyframes are tried for their features, and for their sketches."""
SKETCH = (20, 15)
"""Columns and rows."""
MAX_SHIFT = 4
"""Columns by which two sketches may be turned apart."""
SKETCH_UNITS = (0.25, 0.15)
"""Differences in the logarithms of depth and of brightness count no more beyond these."""
SKETCH_SAMPLES = 80
"""A sketch is made from about so many pixels of a row."""
SKETCH_RANGE = (0.1, 10.0)
"""Metres. A pixel with no reading is sketched at the second."""
PREPARED = 32
"""So many keyframes are kept ready for matching."""
BATCH = 250
"""Each search adds the features of so many keyframes to the index, so that none takes long."""


class Recall:
    """Features find a furnished place from afar. A bare one has few, and is found by a sketch."""

    def __init__(self, views: StoredViews) -> None:
        self._views = views
        self._index = PlaceIndex()
        self._features: list[Features] = []
        self.keyframe = lru_cache(PREPARED)(self._prepare)

    def by_features(self, features: Features) -> list[int]:
        """The keyframes that share most words with these, the best first."""
        for keyframe in range(len(self._features), len(self._views))[:BATCH]:
            self._features.append(detect_features(self._views.view(keyframe)))
            self._index.add(self._features[-1].descriptors)
        return self._index.most_alike(features.descriptors)[:BY_FEATURES].tolist()

    def _prepare(self, keyframe: int) -> PreparedView:
        known = self._features[keyframe] if keyframe < len(self._features) else None
        return PreparedView(self._views.view(keyframe), known)

    def by_sketch(self, view: View) -> Iterator[tuple[int, Array]]:
        """Keyframes, each with a guess of `key_from_camera`."""
        sketch, shifts = _sketch(view), range(-MAX_SHIFT, MAX_SHIFT + 1)
        differences = np.array([self._differences(sketch, shift) for shift in shifts])
        column_angle = view.camera.width / (SKETCH[0] * view.camera.fx)
        for keyframe in np.argsort(differences.min(axis=0), kind="stable")[:BY_SKETCH].tolist():
            turn = shifts[differences[:, keyframe].argmin()] * column_angle
            yield keyframe, se3.from_vector(np.array([0.0, 0.0, 0.0, 0.0, turn, 0.0]))

    @cached_property
    def _sketches(self) -> Array:
        return np.array([_sketch(self._views.unchanged(k)) for k in range(len(self._views))])

    def _differences(self, sketch: Array, shift: int) -> Array:
        """From each keyframe's, for a camera that is turned `shift` columns to the right of it."""
        left, right = max(shift, 0), SKETCH[0] + min(shift, 0)
        gaps = np.abs(self._sketches[:, left:right] - sketch[left - shift : right - shift])
        return np.minimum(gaps, 1.0).mean(axis=(1, 2, 3))


def _sketch(view: View) -> Array:
    """Columns x rows x (depth, brightness), in `SKETCH_UNITS`."""
    stride = max(view.camera.width // SKETCH_SAMPLES, 1)
    few = (slice(stride // 2, None, stride),) * 2
    inverse, grey = (image[few].astype(np.float32) for image in (view.inverse_depth, view.image))
    nearness = np.log(np.fmin(np.fmax(inverse, 1 / SKETCH_RANGE[1]), 1 / SKETCH_RANGE[0]))
    brightness = np.log(grey + DARK)
    both = np.dstack([nearness, brightness - np.median(brightness)])
    sketch = cv2.resize(both, SKETCH, interpolation=cv2.INTER_AREA) / np.array(
        SKETCH_UNITS, np.float32
    )
    return np.ascontiguousarray(sketch.swapaxes(0, 1))
