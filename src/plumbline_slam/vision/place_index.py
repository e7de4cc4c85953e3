"""Finding earlier images that look like this one, with no trained vocabulary."""

import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.kernels import kernel

WORD_TABLES = 8
"""A descriptor gives this many words, each a different 16 of its bits."""
COMMON_WORD = 50
"""A word in more images than this tells them apart no more, and would make look-ups slow."""


class PlaceIndex:
    """An inverted index: two views of one corner often share 16 given bits, others rarely do."""

    def __init__(self) -> None:
        # Each word heads a linked list of entries: an image id, and the word's previous entry.
        self._latest_entry = np.zeros(WORD_TABLES << 16, np.int32)
        self._image_counts = np.zeros(WORD_TABLES << 16, np.int32)
        self._entries = np.zeros((0, 2), np.int32)
        self._entry_count = 0
        self._word_counts: list[int] = []

    def add(self, descriptors: Array) -> None:
        """Add an image. Ids count up from zero."""
        words = _words(descriptors)
        new = self._entry_count + np.arange(len(words))
        self._entry_count += len(words)
        if self._entry_count > len(self._entries):
            self._entries = np.pad(self._entries, ((0, self._entry_count), (0, 0)))
        self._entries[new, 0] = len(self._word_counts)
        self._entries[new, 1] = self._latest_entry[words]
        self._latest_entry[words] = new
        self._image_counts[words] += 1
        self._word_counts.append(len(words))

    def most_alike(self, descriptors: Array) -> Array:
        """The ids of images that share words with these descriptors, best first."""
        words, scores = _words(descriptors), np.zeros(len(self._word_counts))
        _vote(self._latest_entry[words], self._image_counts[words], self._entries, scores)
        ranking = np.argsort(-scores / np.sqrt(np.maximum(self._word_counts, 1)), kind="stable")
        return ranking[scores[ranking] > 0]


def _words(descriptors: Array) -> Array:
    pieces = np.ascontiguousarray(descriptors).view(np.uint16)[:, :WORD_TABLES]
    return np.unique(pieces + (np.arange(WORD_TABLES) << 16))


@kernel
def _vote(heads: Array, lengths: Array, entries: Array, scores: Array) -> None:
    """Each word shares one vote among the images that have it."""
    for word in range(len(heads)):
        entry = heads[word]
        if lengths[word] <= COMMON_WORD:
            for _ in range(lengths[word]):
                scores[entries[entry, 0]] += 1.0 / lengths[word]
                entry = entries[entry, 1]
