"""Finding earlier images that look like this one, with no trained vocabulary."""

import math
from collections import defaultdict

import numpy as np

from plumbline_slam.arrays import Array

WORD_TABLES = 8
"""A descriptor gives this many words, each a different 16 of its bits."""
COMMON_WORD = 50
"""A word in more images than this tells them apart no more, and would make look-ups slow."""


class PlaceIndex:
    """An inverted index: two views of one corner often share 16 given bits, others rarely do."""

    def __init__(self) -> None:
        self._images_by_word: dict[int, list[int]] = defaultdict(list)
        self._word_counts: dict[int, int] = {}

    def add(self, image_id: int, descriptors: Array) -> None:
        words = _words(descriptors)
        self._word_counts[image_id] = len(words)
        for word in words:
            self._images_by_word[word].append(image_id)

    def most_alike(self, descriptors: Array) -> list[int]:
        """The ids of images that share words with these descriptors, best first."""
        scores: dict[int, float] = defaultdict(float)
        for word in _words(descriptors):
            images = self._images_by_word.get(word, ())
            if len(images) <= COMMON_WORD:
                for image_id in images:
                    scores[image_id] += 1.0 / len(images)
        return sorted(scores, key=lambda i: (-scores[i] / math.sqrt(self._word_counts[i]), i))


def _words(descriptors: Array) -> list[int]:
    pieces = np.ascontiguousarray(descriptors).view(np.uint16)[:, :WORD_TABLES]
    return np.unique(pieces + (np.arange(WORD_TABLES) << 16)).tolist()
