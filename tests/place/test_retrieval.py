import numpy as np
import pytest

from plumbline_slam.frontend.features.detection import Features
from plumbline_slam.frontend.image.global_descriptor import describe
from plumbline_slam.frontend.image.thumbnail import COLUMNS, ROWS, STEP
from plumbline_slam.geometry import se2
from plumbline_slam.place.global_indexes import BinaryIndex, ThumbnailIndex
from plumbline_slam.place.retrieval import KeyframeDatabase
from plumbline_slam.place.word_index import COMMON_WORD, WORD_TABLES, WordIndex


def words(descriptors):
    none = np.zeros(len(descriptors))
    return lambda: Features(np.zeros((len(none), 3)), none, none, descriptors)


def in_a_row(index, descriptors):
    """Keyframes one metre apart."""
    poses = np.outer(np.arange(len(descriptors)), (1.0, 0.0, 0.0))
    return KeyframeDatabase(index, poses, descriptors)


def images(count):
    return np.random.default_rng(0).integers(1, 256, (count, ROWS, COLUMNS), np.uint8)


def flipped(descriptors, rng, share):
    return descriptors ^ np.packbits(rng.random((len(descriptors), 256)) < share, axis=1)


def test_the_index_finds_the_image_that_shares_a_third_of_its_features():
    rng = np.random.default_rng(0)
    shown, database = rng.integers(0, 256, (200, 150, 32), np.uint8), in_a_row(WordIndex(), [])
    assert not database.similar(words(shown[0]), 1)
    for image in shown:
        database.add(np.zeros(3), words(image))
    for wanted in (0, 77, 199):
        others = rng.integers(0, 256, (100, 32), np.uint8)
        query = np.vstack([flipped(shown[wanted, :50], rng, 0.1), others])
        assert list(database.similar(words(query), 1)) == [wanted]


def test_a_word_that_every_image_has_is_neither_kept_nor_read():
    common = np.random.default_rng(0).integers(0, 256, (20, 32), np.uint8)
    index, voted = WordIndex(), []
    for _ in range(3 * COMMON_WORD):
        index.add(words(common))
        voted.append(np.count_nonzero(index.compare(words(common), np.arange(len(voted) + 1))[0]))
    assert (max(voted), voted[-1]) == (COMMON_WORD, 0)
    assert index._entry_count <= (COMMON_WORD + 1) * WORD_TABLES * len(common)


@pytest.mark.parametrize(
    ("index", "described"),
    [
        (BinaryIndex, describe),
        (ThumbnailIndex, np.asarray),
        (WordIndex, lambda image: words(image.reshape(-1, 32))),
    ],
)
def test_a_removed_keyframe_is_not_retrieved_and_the_others_close_up(index, described):
    descriptors = [described(image) for image in images(6)[[0, 1, 2, 3, 1, 5]]]
    database = in_a_row(index(), descriptors)
    assert list(database.similar(descriptors[1], 2)) == [1, 4]
    assert list(database.similar(descriptors[1], 1, database.within((5, 0, 0), (1.5, 1)))) == [4]
    database.remove(np.array([1, 2]))
    database.add(np.array([9.0, 0.0, 0.0]), descriptors[2])
    assert database.poses[:, 0].tolist() == [0, 3, 4, 5, 9]
    assert [next(iter(database.similar(each, 1))) for each in descriptors] == [0, 2, 4, 1, 2, 3]


def test_a_candidate_hides_its_neighbours_and_gives_its_turn():
    (image,) = images(1)
    database = in_a_row(ThumbnailIndex(), [image] * 5)
    found = database.similar(np.roll(image, 4, axis=1), 5, apart=1.5)
    assert found == pytest.approx(dict.fromkeys((0, 2, 4), 4 * STEP))


def test_a_look_up_finds_all_near_places_and_no_more_in_a_larger_map():
    rng, counts = np.random.default_rng(0), []
    for side in (15.0, 60.0):
        poses = rng.uniform((0, 0, -9), (side, side, 9), (round(side**2), 3))
        database = KeyframeDatabase(BinaryIndex(), poses + 5.0)
        database.move(poses)
        counts.append(0)
        for pose in rng.uniform((3, 3, -9), (12, 12, 9), (50, 3)):
            away, found = poses - pose, database.nearest(pose, (2.0, 0.35), len(poses))
            is_near = (np.hypot(*away.T[:2]) < 2.0) & (np.abs(se2.wrapped(away[:, 2])) < 0.35)
            assert set(np.flatnonzero(is_near)) == set(found)
            counts[-1] += len(found)
    assert 0 < counts[1] < 1.5 * counts[0]
