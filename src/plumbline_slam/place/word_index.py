"""Retrieval by a bag of ORB words, with no trained vocabulary."""

from collections.abc import Callable

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.growing import written
from plumbline_slam.core.kernels import kernel
from plumbline_slam.frontend.features.detection import Features

WORD_TABLES = 8
"""Number of visual words per descriptor, each a different 16 of its bits."""
COMMON_WORD = 50
"""Stop-word limit: a word in more images than this is not distinctive, and slows look-ups."""

LazyFeatures = Callable[[], Features]
"""Detects an image's features at its first call, and remembers them."""


class WordIndex:
    """An inverted index: two views of one corner often share 16 given bits, others rarely do.

    A look-up reads at most COMMON_WORD entries for each word, however many images there are. It
    first indexes up to `batch` of the images that wait, so that a large map opens at once.
    """

    def __init__(self, batch: int = 250) -> None:
        self._batch = batch
        self.features: list[LazyFeatures] = []
        """Of each keyframe."""
        self._images: list[int] = []
        """Each keyframe's image number, which removals do not change."""
        self._waiting: dict[int, LazyFeatures] = {}
        self._word_counts: list[int] = []
        # Each word heads a linked list of entries: an image number, and the word's previous entry.
        self._latest_entry = np.zeros(WORD_TABLES << 16, np.int32)
        self._image_counts = np.zeros(WORD_TABLES << 16, np.uint8)
        self._entries, self._entry_count = np.zeros((0, 2), np.int32), 0

    def add(self, descriptor: LazyFeatures) -> None:
        self.features.append(descriptor)
        self._images.append(len(self._word_counts))
        self._waiting[self._images[-1]] = descriptor
        self._word_counts.append(1)

    def remove(self, keyframes: Array) -> None:
        for keyframe in np.sort(keyframes)[::-1].tolist():
            del self.features[keyframe]
            self._waiting.pop(self._images.pop(keyframe), None)

    def compare(self, descriptor: LazyFeatures, keyframes: Array) -> tuple[Array, Array]:
        self.update()
        words, votes = _words(descriptor()), np.zeros(len(self._word_counts))
        _vote(self._latest_entry[words], self._image_counts[words], self._entries, votes)
        return (votes / np.sqrt(self._word_counts))[self._images][keyframes], 0.0 * keyframes

    def complete(self) -> None:
        while self._waiting:
            self.update()

    def update(self) -> None:
        """Index a batch. It samples the whole map, so that look-alikes appear at about one time."""
        for image in list(self._waiting)[:: len(self._waiting) // self._batch + 1]:
            words = _words(self._waiting.pop(image)())
            self._word_counts[image] = max(len(words), 1)
            words = words[self._image_counts[words] <= COMMON_WORD]
            new = np.column_stack([np.full(len(words), image), self._latest_entry[words]])
            self._entries = written(self._entries, self._entry_count, new)
            self._latest_entry[words] = self._entry_count + np.arange(len(words))
            self._image_counts[words] += 1
            self._entry_count += len(words)


def _words(features: Features) -> Array:
    pieces = np.ascontiguousarray(features.descriptors).view(np.uint16)[:, :WORD_TABLES]
    words = np.sort(pieces + (np.arange(WORD_TABLES, dtype=np.int32) << 16), axis=None)
    return words[np.diff(words, prepend=-1) > 0]


@kernel
def _vote(heads: Array, lengths: Array, entries: Array, scores: Array) -> None:
    """Each word shares one vote among the images that have it."""
    for word in range(len(heads)):
        entry = heads[word]
        if lengths[word] <= COMMON_WORD:
            for _ in range(lengths[word]):
                scores[entries[entry, 0]] += 1.0 / lengths[word]
                entry = entries[entry, 1]
