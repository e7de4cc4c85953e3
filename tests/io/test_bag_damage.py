"""Bags that a disk, a power cut or an unusual recorder has left behind."""

import shutil
import sqlite3
import struct
import zlib
from contextlib import closing, suppress

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from plumbline_slam.core.errors import InputError
from plumbline_slam.io.bag.files import bag_files
from plumbline_slam.io.bag.storage import Bag
from plumbline_slam.io.recording import open_recording
from spoiling import spoilt


def record(code, body):
    return struct.pack("<BQ", code, len(body)) + body


def records(data):
    while data:
        code, size = struct.unpack_from("<BQ", data)
        yield code, data[9 : 9 + size]
        data = data[9 + size :]


def rewritten_mcap(bag, arrange):
    """The bag with no summary, its records as `arrange` gives them."""
    (file,) = bag_files(bag.write())
    content = file.read_bytes()
    header, (_, chunk) = (each for each in records(content[8:-8]) if each[0] in (1, 6))
    inner = [record(*each) for each in records(chunk[40:])]
    ending = record(15, bytes(4)) + record(2, bytes(20)) + content[:8]
    file.write_bytes(content[:8] + record(*header) + b"".join(arrange(inner)) + ending)
    return file


def numbers(recording, scene):
    """Those of the frames, each of which must be right in all that it has."""
    frames = list(recording.frames())
    found = [scene.stamps.index(frame.stamp) for frame in frames]
    scene.check(frames, found, [n for n, f in zip(found, frames, strict=True) if f.depth is None])
    return found


@pytest.mark.parametrize(("compression", "magic"), [("bz2", b"BZh9"), ("lz4", b'\x04"M\x18')])
def test_a_damaged_chunk_costs_only_its_own_messages(ros1_bag, scene, compression, magic):
    path = ros1_bag.rgbd().write(compression=compression)
    parts = path.read_bytes().split(magic)
    path.write_bytes(magic.join(parts[:3]) + bytes(4) + magic.join(parts[3:]))
    recording = open_recording(path)
    found = numbers(recording, scene)
    assert (found[0], found[-1], 7 <= len(found) < 10) == (0, 9, True)
    assert f"the {compression} data is cut short or damaged" in recording.notes[0]
    assert "of 21 whole messages were recovered" in recording.notes[0]


def test_a_damaged_record_in_a_plain_chunk(ros1_bag, scene):
    path = ros1_bag.rgbd().write()
    parts = path.read_bytes().split(b"op=\x02")
    path.write_bytes(b"op=\x02".join(parts[:9]) + bytes(4) + b"op=\x02".join(parts[9:]))
    found = numbers(open_recording(path), scene)
    assert (found[0], found[-1], len(found) >= 8) == (0, 9, True)


def test_a_wrong_checksum_keeps_wrong_pixels_out(bag, scene):
    def chunks(inner):
        for each in inner:
            head = struct.pack("<QQQIIQ", 0, 0, len(each), zlib.crc32(each), 0, len(each))
            yield record(6, head + each.replace(bytes([4, 100, 200]), bytes(3)))

    recording = open_recording(rewritten_mcap(bag.rgbd(), chunks))
    assert numbers(recording, scene) == [0, 1, 2, 3, 5, 6, 7, 8, 9]
    assert "checksum" in recording.notes[0]


def test_an_mcap_with_no_chunks_whose_messages_overtook_each_other(bag, scene):
    path = rewritten_mcap(bag.rgbd(), lambda inner: [*inner[:-3], inner[-2], inner[-3], inner[-1]])
    scene.check(open_recording(path).frames())


def test_an_mcap_with_no_message_indexes(bag, scene):
    (file,) = bag_files(bag.rgbd().write())
    content = file.read_bytes()
    (index,) = (body for code, body in records(content[8:-8]) if code == 8)
    rest = index[36 + struct.unpack_from("<I", index, 32)[0] :]
    file.write_bytes(
        content.replace(index, (index[:32] + bytes(4) + rest).ljust(len(index), b"\0"))
    )
    recording = open_recording(file)
    scene.check(recording.frames())
    assert recording.notes == []


def test_zeros_where_the_disk_was_not_written_yet(bag, scene):
    recording = open_recording(rewritten_mcap(bag.rgbd(), lambda inner: [*inner[:-2], bytes(900)]))
    assert numbers(recording, scene) == list(range(9))
    assert "cut short" in recording.notes[0]


def test_messages_that_are_still_in_sqlites_log(bag, scene, tmp_path):
    (file,) = bag_files(bag.rgbd().write("sqlite3"))
    with closing(sqlite3.connect(file, isolation_level=None)) as database:
        late = database.execute("SELECT * FROM messages WHERE id > 7").fetchall()
        database.execute("DELETE FROM messages WHERE id > 7")
        database.execute("PRAGMA journal_mode = WAL")
        database.executemany("INSERT INTO messages VALUES (?, ?, ?, ?)", late)
        copy = shutil.copytree(file.parent, tmp_path / "at the power cut")
    before = {each.name: each.read_bytes() for each in copy.iterdir()}
    scene.check(open_recording(copy).frames())
    assert {each.name: each.read_bytes() for each in copy.iterdir()} == before


def test_a_compressed_file_cut_short(bag, scene):
    for stamp in scene.stamps:
        noise = np.random.default_rng(stamp).integers(0, 256, (600, 600), np.uint8)
        bag.raw("/camera/ir", stamp + 1, noise, "mono8")
    (file,) = bag_files(bag.rgbd().write("mcap", "file"))
    file.write_bytes(file.read_bytes()[: file.stat().st_size * 7 // 10])
    recording = open_recording(file)
    assert numbers(recording, scene) == list(range(6))
    assert "cut short" in recording.notes[0]


def test_other_files_are_named_for_what_they_are(ros1_bag, tmp_path):
    whole = ros1_bag.rgbd().write().read_bytes()
    fields = b"".join(struct.pack("<I", len(f)) + f for f in (b"op=\x03", b"encryptor=AesCbc"))
    with closing(sqlite3.connect(tmp_path / "other.db3")) as database:
        database.execute("CREATE TABLE places (name)")
    for name, content, cause in (
        ("old.bag", b"#ROSRECORD V1.2\n", "rosbag fix"),
        (
            "secret.bag",
            whole[:13] + struct.pack("<I", len(fields)) + fields + bytes(4),
            "encrypted",
        ),
        ("other.db3", (tmp_path / "other.db3").read_bytes(), "database, but not a bag"),
    ):
        (tmp_path / name).write_bytes(content)
        with pytest.raises(InputError, match=cause):
            open_recording(tmp_path / name)


@pytest.mark.parametrize(
    ("storage", "compression"),
    [("bag", None), ("bag", "lz4"), ("mcap", None), ("mcap", "storage"), ("sqlite3", None)],
)
def test_any_damage_gives_frames_or_a_refusal(bag, ros1_bag, scene, storage, compression):
    bag = ros1_bag if storage == "bag" else bag
    bag.info()
    bag.mounting()
    for stamp in scene.stamps[:3]:
        bag.raw("/camera/image", stamp, np.zeros((3, 4), np.uint8), "mono8")
        bag.raw("/camera/depth", stamp, np.ones((3, 4), np.uint16), "16UC1")
        bag.tf("/tf", stamp, "odom", "base_link", scene.odom_from_base(stamp))
    (file,) = bag_files(bag.write(storage, compression))
    assert len(Bag([file], []).types) == 5

    @settings(max_examples=40, suppress_health_check=[HealthCheck.too_slow])
    @given(spoilt(file.read_bytes()) | st.binary())
    def check(content):
        file.write_bytes(content)
        with suppress(InputError):
            recording = open_recording(file)
            for frame in recording.frames():
                assert frame.image.shape[:2] == (recording.camera.height, recording.camera.width)

    check()
