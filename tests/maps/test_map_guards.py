"""Files that are no whole map are refused with the reason, and a save never leaves one."""

import io
import os
import stat
import tracemalloc
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from plumbline_slam import InputError, load_map, save_map
from plumbline_slam.map.file import archive
from plumbline_slam.map.file.checks import REQUIRED
from plumbline_slam.map.grid.extent import MAX_CELLS
from plumbline_slam.map.slam_map import OccupancyGrid

STORED = Path(__file__).with_name("atlanta_v1.npz")
with np.load(STORED) as stored:
    ARRAYS = {**stored, "version": np.array(3), "lines": np.ones((1, 2, 3))}
POSES = ARRAYS["keyframe_poses"]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "map.npz"


def assert_refused(path, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        load_map(path)
    assert str(path) in str(refusal.value)


def assert_refused_cheaply(path, cause):
    tracemalloc.start()
    try:
        assert_refused(path, cause)
        assert tracemalloc.get_traced_memory()[1] < 2**20
    finally:
        tracemalloc.stop()


def add_member(path, shape, body, method=zipfile.ZIP_DEFLATED, claimed=None):
    """A sound map with one more array of bytes, whose size in the list may be `claimed`."""
    np.savez(path, **ARRAYS)
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "|u1", "fortran_order": False, "shape": shape}
    )
    with zipfile.ZipFile(path, "a", method, compresslevel=1) as members:
        members.writestr("mode.extra.npy", header.getvalue() + body)
        if claimed:
            members.getinfo("mode.extra.npy").file_size = header.tell() + claimed


@pytest.mark.parametrize("length", [0, 2, 10, 5000, -1])
def test_a_cut_file_is_refused(path, length):
    path.write_bytes(STORED.read_bytes()[:length])
    assert_refused(path, "cut short")


def test_foreign_files_are_refused(path):
    np.savez(path, weights=np.ones(3), notes=np.array([{}]))
    assert_refused(path, "not a Plumbline map.*something else")
    path.write_text("image: map.pgm\n")
    assert_refused(path, "not a Plumbline map.*not an .npz")
    assert_refused(path.parent, "not a file")
    os.mkfifo(path.with_name("pipe"))
    assert_refused(path.with_name("pipe"), "not a file")


def test_a_newer_map_is_called_newer_whatever_else_it_holds(path):
    np.savez(path, format=ARRAYS["format"], version=5, table=np.zeros(2, [("a", int)]))
    assert_refused(path, "version 5.*up to 4; upgrade")


@pytest.mark.parametrize("name", [*REQUIRED, "version"])
def test_each_common_array_must_be_there_with_its_shape_and_type(path, name):
    np.savez(path, **{key: array for key, array in ARRAYS.items() if key != name})
    assert_refused(path, f"damaged.*'{name}'")
    np.savez(path, **ARRAYS | {name: ARRAYS[name][..., None]})
    assert_refused(path, f"damaged.*'{name}'")
    if ARRAYS[name].size:
        np.savez(path, **ARRAYS | {name: np.ones(ARRAYS[name].shape, complex)})
        assert_refused(path, f"damaged.*'{name}'")


@pytest.mark.parametrize("name", [name for name in REQUIRED if ARRAYS[name].dtype.kind == "f"])
def test_each_common_number_must_be_finite(path, name):
    for value in (np.inf, -1e30) if name == "floor_height" else (np.inf, -1e30, np.nan):
        array = ARRAYS[name].copy()
        array.flat[-1] = value
        np.savez(path, **ARRAYS | {name: array})
        assert_refused(path, f"'{name}' has a value that is not finite")


@pytest.mark.parametrize(
    ("name", "value", "fault"),
    [
        ("version", 0, "not a positive integer"),
        ("mode", "../\x1b[2J", "not the name of a mode"),
        ("points", np.array([{}]), "neither numbers nor text"),
        ("point_shades", ARRAYS["point_shades"][1:], r"shape \(291,\), not \(292\)"),
        ("point_shades", np.full(292, 256), "outside 0 to 255"),
        ("keyframe_poses", POSES[1:], r"not \(3, 4, 4\)"),
        ("keyframe_poses", POSES * [2, 2, 2, 1], "not a rigid"),
        ("keyframe_poses", POSES * [-1, 1, 1, 1], "not a rigid"),
        ("keyframe_poses", POSES * [[1], [1], [1], [0]], "not a rigid"),
        ("plane_normals", np.zeros((4, 3)), "not of unit length"),
        ("loops", [[0, 3]], "outside 0 to 2"),
        ("loops", [[-1, 2]], "outside 0 to 2"),
        ("grid_cells", np.zeros((0, 5), np.int8), "a grid has 1 to"),
        ("grid_cells", np.zeros((1, 40_000), np.int8), "a grid has 1 to"),
        ("grid_cells", [[101]], "outside -1 to 100"),
        ("grid_resolution", 0.0, "is below"),
        ("mode.images", ["text"], "does not hold numbers"),
        ("mode.map_from_board", np.eye(3), "has the shape"),
        ("mode.run_starts", [1, 2], "does not rise from 0"),
        ("mode.run_starts", [0, 2, 2], "does not rise from 0"),
        ("mode.run_starts", [], "does not rise from 0"),
        ("mode.run_starts", [0, 3], "outside 0 to 2"),
        ("mode.run2.images", [0], "of a run that"),
    ],
)
def test_an_array_that_makes_no_sense_is_named(path, name, value, fault):
    np.savez(path, **ARRAYS | {name: value})
    assert_refused(path, f"damaged: array '{name}'.*{fault}")


def test_other_layouts_of_the_same_numbers_open_as_the_kernels_need_them(path):
    images = np.asfortranarray(ARRAYS["mode.images"].astype(">u2"))
    np.savez(path, **ARRAYS | {"keyframe_poses": POSES.astype(">f4"), "mode.images": images})
    opened = load_map(path)
    assert opened.keyframes.poses.dtype == np.float64
    np.testing.assert_allclose(opened.keyframes.poses, POSES, atol=1e-6)
    np.testing.assert_array_equal(opened.mode_arrays["images"], images)
    assert opened.mode_arrays["images"].dtype.isnative
    assert opened.mode_arrays["images"].flags.c_contiguous


@pytest.mark.parametrize("shape", [(10**8,), (10**30, 10**30), (-2, -4), (10**12, 0)])
def test_a_header_that_claims_a_huge_array_allocates_nothing(path, shape):
    add_member(path, shape, b"" if 0 in shape else bytes(8))
    assert_refused_cheaply(path, "'mode.extra'.*header claims")


def test_a_list_that_backs_the_headers_claim_allocates_nothing(path):
    add_member(path, (10**9,), bytes(8), claimed=10**9)
    assert_refused_cheaply(path, "claims 1,000,")


def test_an_archive_that_inflates_too_far_is_not_inflated(path):
    add_member(path, (2**27,), bytes(2**27))
    assert path.stat().st_size < 2**20
    assert_refused_cheaply(path, "claims 134,")
    add_member(path, (8,), bytes(8), zipfile.ZIP_BZIP2)
    assert_refused_cheaply(path, "neither stored nor deflated")


def test_the_largest_blank_grid_is_not_taken_for_a_bomb(path):
    cells = np.zeros((5000, MAX_CELLS // 5000), np.int8)
    np.savez_compressed(path, **ARRAYS | {"grid_cells": cells})
    assert load_map(path).grid.cells.shape == cells.shape


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_a_changed_byte_is_refused_or_changes_no_number(path, save):
    common = {name: ARRAYS[name] for name in ("format", "version", *REQUIRED)}
    save(path, **common)
    whole, sound, refused = path.read_bytes(), load_map(path), 0
    rng = np.random.default_rng(0)
    for place in rng.choice(len(whole), 150, replace=False):
        changed = bytearray(whole)
        changed[place] ^= int(rng.integers(1, 256))
        path.write_bytes(changed)
        try:
            opened = load_map(path)
        except InputError:
            refused += 1
        else:
            np.testing.assert_array_equal(opened.points, sound.points)
            np.testing.assert_array_equal(opened.grid.cells, sound.grid.cells)
    assert refused > 100


def test_a_small_map_is_deflated_and_a_large_one_stored(path):
    large = {"images": np.arange(archive.MAX_DEFLATED_BYTES // 8)}
    for arrays, method in (({}, zipfile.ZIP_DEFLATED), (large, zipfile.ZIP_STORED)):
        save_map(path, replace(load_map(STORED), mode_arrays=arrays))
        with zipfile.ZipFile(path) as members:
            assert {entry.compress_type for entry in members.infolist()} == {method}
    np.testing.assert_array_equal(load_map(path).mode_arrays["images"], large["images"])


def test_the_whole_file_is_flushed_before_the_renaming_and_the_folder_after(path, monkeypatch):
    path.write_bytes(b"old")
    flushes = []

    def note(descriptor):
        status = os.fstat(descriptor)
        what = "folder" if stat.S_ISDIR(status.st_mode) else status.st_size
        flushes.append((what, path.read_bytes() == b"old"))

    monkeypatch.setattr(os, "fsync", note)
    save_map(path, load_map(STORED))
    assert flushes == [(path.stat().st_size, True), ("folder", False)]


def test_a_full_disk_leaves_the_earlier_map_and_nothing_else(path, monkeypatch):
    def fail(_):
        raise OSError(28, "No space left on device")

    path.write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(InputError, match="No space left"):
        save_map(path, load_map(STORED))
    assert [file.read_bytes() for file in path.parent.iterdir()] == [b"old"]


def test_a_map_that_would_not_open_replaces_no_file(path):
    path.write_bytes(b"old")
    grid = OccupancyGrid(np.zeros((1, 1), np.int8), 0.05, np.array([np.nan, 0]))
    with pytest.raises(InputError, match=r"is kept.*'grid_origin'"):
        save_map(path, replace(load_map(STORED), grid=grid))
    assert path.read_bytes() == b"old"


def test_a_save_clears_what_a_killed_one_left_long_ago(path):
    names = [".map.npz.1.partial", ".other.npz.1.partial", ".map.npz.2.partial"]
    for name in names:
        path.with_name(name).touch()
    for name in names[:2]:
        os.utime(path.with_name(name), (0, 0))
    save_map(path, load_map(STORED))
    assert {file.name for file in path.parent.iterdir()} == {path.name, *names[1:]}
