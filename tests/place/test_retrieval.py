import numpy as np

from plumbline_slam.place.retrieval import COMMON_WORD, WORD_TABLES, PlaceIndex


def flipped(descriptors, rng, share):
    return descriptors ^ np.packbits(rng.random((len(descriptors), 256)) < share, axis=1)


def test_the_index_finds_the_image_that_shares_a_third_of_its_features():
    rng = np.random.default_rng(0)
    images, index = rng.integers(0, 256, (200, 150, 32), np.uint8), PlaceIndex()
    assert len(index.most_similar(images[0])) == 0
    for image in images:
        index.add(image)
    for wanted in (0, 77, 199):
        others = rng.integers(0, 256, (100, 32), np.uint8)
        query = np.vstack([flipped(images[wanted, :50], rng, 0.1), others])
        assert index.most_similar(query)[0] == wanted


def test_a_word_that_every_image_has_is_neither_kept_nor_read():
    common = np.random.default_rng(0).integers(0, 256, (20, 32), np.uint8)
    index, voted = PlaceIndex(), []
    for _ in range(3 * COMMON_WORD):
        index.add(common)
        voted.append(len(index.most_similar(common)))
    assert (max(voted), voted[-1]) == (COMMON_WORD, 0)
    assert index._entry_count <= (COMMON_WORD + 1) * WORD_TABLES * len(common)
