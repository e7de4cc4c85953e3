"""Finding earlier images that look like this one, with no trained vocabulary."""

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.growing import written
from plumbline_slam.core.kernels import kernel

WORD_TABLES = 8
"""Number of visual words per descriptor, each a different 16 of its bits."""
COMMON_WORD = 50
"""Stop-word limit: a word in more images than this is not distinctive, and slows look-ups."""


class PlaceIndex:
    """An inverted index: two views of one corner often share 16 given bits, others rarely do.

    A look-up reads at most COMMON_WORD entries for each word, however many images there are.
    """

    def __init__(self) -> None:
        # Each word heads a linked list of entries: an image id, and the word's previous entry.
        self._latest_entry = np.zeros(WORD_TABLES << 16, np.int32)
        self._image_counts = np.zeros(WORD_TABLES << 16, np.uint8)
        self._entries = np.zeros((0, 2), np.int32)
        self._word_counts = np.zeros(0)
        self._entry_count = self._image_count = 0

    def add(self, descriptors: Array) -> None:
        """Add an image. Ids count up from zero."""
        words = _words(descriptors)
        self._word_counts = written(self._word_counts, self._image_count, np.array([len(words)]))
        words = words[self._image_counts[words] <= COMMON_WORD]
        new = np.column_stack([np.full(len(words), self._image_count), self._latest_entry[words]])
        self._entries = written(self._entries, self._entry_count, new)
        self._latest_entry[words] = self._entry_count + np.arange(len(words))
        self._image_counts[words] += 1
        self._entry_count += len(words)
        self._image_count += 1

    def most_similar(self, descriptors: Array) -> Array:
        """The ids of images that share words with these descriptors, best first."""
        words, scores = _words(descriptors), np.zeros(self._image_count)
        _vote(self._latest_entry[words], self._image_counts[words], self._entries, scores)
        voted = np.flatnonzero(scores)
        return voted[np.argsort(-scores[voted] / np.sqrt(self._word_counts[voted]), kind="stable")]


def _words(descriptors: Array) -> Array:
    pieces = np.ascontiguousarray(descriptors).view(np.uint16)[:, :WORD_TABLES]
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
