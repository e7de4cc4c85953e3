from pathlib import Path

import numpy as np
import pytest

from plumbline_slam import InputError, System, load_map, save_map

STORED = Path(__file__).with_name("atlanta_v1.npz")


def arrays_in(path):
    with np.load(path) as archive:
        return dict(archive)


def test_the_version_1_file_opens_whole(tmp_path):
    stored = load_map(STORED)
    assert (stored.mode, stored.is_level, len(stored.keyframes)) == ("atlanta", True, 3)
    assert stored.floor_height == pytest.approx(0, abs=0.02)
    assert stored.mode_arrays["images"].shape == (3, 72, 96)
    save_map(tmp_path / "again.npz", stored)
    before, after = arrays_in(STORED), arrays_in(tmp_path / "again.npz")
    assert before.keys() == after.keys()
    for name, array in before.items():
        np.testing.assert_array_equal(after[name], array, strict=True)


def test_a_map_of_nothing_opens(tmp_path):
    save_map(tmp_path / "empty.npz", System().finish().map)
    empty = load_map(tmp_path / "empty.npz")
    assert (len(empty.keyframes), len(empty.planes), empty.is_level) == (0, 0, False)


def without_points(arrays):
    return {name: array for name, array in arrays.items() if name != "points"}


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda arrays: {**arrays, "version": 2}, "version 2.*upgrade"),
        (lambda arrays: {"weights": arrays["points"]}, "not a Plumbline map"),
        (lambda arrays: {**arrays, "points": np.array([{}])}, "not a Plumbline map"),
        (without_points, "damaged.*points"),
    ],
)
def test_other_archives_are_refused(tmp_path, change, cause):
    np.savez(tmp_path / "map.npz", **change(arrays_in(STORED)))
    with pytest.raises(InputError, match=cause):
        load_map(tmp_path / "map.npz")


@pytest.mark.parametrize("length", [0, 10, 5000])
def test_a_cut_file_is_refused(tmp_path, length):
    (tmp_path / "map.npz").write_bytes(STORED.read_bytes()[:length])
    with pytest.raises(InputError, match="cut short"):
        load_map(tmp_path / "map.npz")
