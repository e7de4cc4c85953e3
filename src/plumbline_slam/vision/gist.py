"""BRIEF-Gist (Sünderhauf and Protzel): one binary descriptor of a whole, shrunken image."""

import cv2
import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.kernels import kernel

CROPS = ((0.0, 1.0), (0.0, 0.8), (0.2, 1.0))
"""The whole width, its left and its right, so that a place is known from a little to one side."""
WORDS = 4
BITS = 64 * WORDS
SMALL = (40, 30)
BLUR = 1.0
"""The size of the shrunken image, and its smoothing in its own pixels."""
MARGIN = 2.0
"""Grey levels by which a pixel must be the brighter, so that noise on a blank wall sets no bit."""


def _tests() -> Array:
    """Crops x BITS x 2 indices of the pixels that are compared.

    They come from a low-discrepancy sequence, which no library's version can change.
    """
    shares = np.outer(np.arange(1, BITS + 1), np.sqrt([2, 3, 5, 7])).reshape(BITS, 2, 2) % 1
    rows = (shares[..., 1] * SMALL[1]).astype(int)
    columns = [(left + shares[..., 0] * (right - left)) * SMALL[0] for left, right in CROPS]
    return rows * SMALL[0] + np.array(columns, int)


_TESTS = _tests()


def describe(image: Array) -> Array:
    """3xWORDS uint64 of a grey image."""
    small = cv2.resize(image, SMALL, interpolation=cv2.INTER_AREA).astype(np.float32)
    pairs = cv2.GaussianBlur(small, (5, 5), BLUR).ravel()[_TESTS]
    return np.packbits(pairs[..., 0] > pairs[..., 1] + MARGIN, axis=1).view(np.uint64)


@kernel
def distances(gist: Array, others: Array) -> Array:
    """To each of Nx3xWORDS: the least share of differing bits, between any two crops."""
    least = np.empty(len(others))
    for i in range(len(others)):
        fewest = BITS
        for own in range(len(gist)):
            for theirs in range(len(gist)):
                bits = 0
                for word in range(WORDS):
                    bits += _bit_count(gist[own, word] ^ others[i, theirs, word])
                fewest = min(fewest, bits)
        least[i] = fewest / BITS
    return least


@kernel
def _bit_count(word: np.uint64) -> int:
    count = 0
    while word:  # LLVM makes this one instruction.
        word &= word - np.uint64(1)
        count += 1
    return count
