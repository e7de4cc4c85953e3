"""BRIEF-Gist (Sünderhauf and Protzel): a binary global descriptor of a downsampled image.

Used for loop detection as in Lee et al., Sec. III-F.
"""

import cv2
import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel

CROPS = ((0.0, 1.0), (0.0, 0.8), (0.2, 1.0))
"""Crops, as shares of the width: whole, left and right, to tolerate a small sideways offset."""
WORDS = 4
BITS = 64 * WORDS
SMALL = (40, 30)
BLUR = 1.0
"""SMALL is the downsampled image's width and height; BLUR is its Gaussian sigma in pixels."""
MARGIN = 2.0
"""Least difference in grey levels that sets a bit, so that noise on a blank wall sets none."""


def _tests() -> Array:
    """Crops x BITS x 2 indices of the pixels that are compared.

    The positions are a low-discrepancy sequence, so they do not depend on a library's version.
    """
    shares = np.outer(np.arange(1, BITS + 1), np.sqrt([2, 3, 5, 7])).reshape(BITS, 2, 2) % 1
    rows = (shares[..., 1] * SMALL[1]).astype(int)
    columns = [(left + shares[..., 0] * (right - left)) * SMALL[0] for left, right in CROPS]
    return rows * SMALL[0] + np.array(columns, int)


_TESTS = _tests()


def describe(image: Array) -> Array:
    """The global descriptor (3xWORDS uint64) of a grey image."""
    small = cv2.resize(image, SMALL, interpolation=cv2.INTER_AREA).astype(np.float32)
    pairs = cv2.GaussianBlur(small, (5, 5), BLUR).ravel()[_TESTS]
    return np.packbits(pairs[..., 0] > pairs[..., 1] + MARGIN, axis=1).view(np.uint64)


@kernel
def distances(descriptor: Array, others: Array) -> Array:
    """Hamming distance to each of `others` (Nx3xWORDS) as a share of BITS, least over crop
    pairs."""
    least = np.empty(len(others))
    for i in range(len(others)):
        fewest = BITS
        for own in range(len(descriptor)):
            for theirs in range(len(descriptor)):
                bits = 0
                for word in range(WORDS):
                    bits += popcount(descriptor[own, word] ^ others[i, theirs, word])
                fewest = min(fewest, bits)
        least[i] = fewest / BITS
    return least


@kernel
def popcount(word: np.uint64) -> int:
    count = 0
    while word:  # LLVM makes this one instruction.
        word &= word - np.uint64(1)
        count += 1
    return count
