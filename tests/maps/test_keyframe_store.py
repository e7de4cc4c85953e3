import gc
import re
import resource
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from plumbline_slam.map.keyframe_store import KeyframeStore


@dataclass(frozen=True)
class Picture:
    pixels: np.ndarray


@dataclass(frozen=True)
class Keyframe:
    id: int
    picture: Picture
    pose: np.ndarray


def keyframe(number):
    """A megabyte, and not contiguous."""
    pixels = np.arange(2**18, dtype=np.float32).reshape(512, 512).T + number
    return Keyframe(number, Picture(pixels), np.eye(4) * number)


def resident_mb():
    return int(re.search(r"VmRSS:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024


def assert_whole(store, number):
    assert (store[number].id, store[number].pose[0, 0]) == (number, number)
    assert np.array_equal(store[number].picture.pixels, keyframe(number).picture.pixels)


def test_keyframes_come_back_whole_and_memory_stays_bounded():
    store, before = KeyframeStore(in_memory=4), resident_mb()
    for number in range(200):
        store[number] = keyframe(number)
        assert_whole(store, number // 2)
    assert resident_mb() - before < 30
    assert store[199].picture.pixels.flags.writeable, "or each kernel would be compiled again"


def test_a_file_goes_with_its_last_keyframe_but_not_from_under_another_holder():
    def open_files():
        gc.collect()
        return len(list(Path("/proc/self/fd").iterdir()))

    before, first, second = open_files(), KeyframeStore(0), KeyframeStore(0)
    for number in range(130):
        first[number] = keyframe(number)
    second[0], filled = first[0], open_files()
    assert second[0].picture.pixels is first[0].picture.pixels
    for number in range(128):
        del first[number]
    assert (list(first), open_files()) == ([128, 129], filled - 1)
    assert_whole(second, 0)
    del first, second
    assert open_files() == before


def test_nothing_is_lost_where_the_disk_takes_no_more(monkeypatch, tmp_path):
    store, limits = KeyframeStore(0), resource.getrlimit(resource.RLIMIT_FSIZE)
    store[0] = keyframe(0)
    resource.setrlimit(resource.RLIMIT_FSIZE, (3 * 2**19, limits[1]))
    try:
        store[1] = keyframe(1)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "missing"))
    other = KeyframeStore(0)
    other[2] = keyframe(2)
    for holder, number in (store, 0), (store, 1), (other, 2):
        assert_whole(holder, number)
