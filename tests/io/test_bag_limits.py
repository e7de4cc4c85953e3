"""Small files that claim, or unpack to, far more than a child process is allowed."""

import bz2
import re
import struct
import zlib

import av
import cv2
import lz4.frame
import numpy as np
import pytest

from capped import refusals
from plumbline_slam.io.bag.unpacking import zstd
from plumbline_slam.io.ros_messages.ranges import MAX_SCAN_RAYS

IMPORTS = """
from types import SimpleNamespace as Message
from plumbline_slam.io.ros_messages.images import decode_depth, decode_image
from plumbline_slam.io.pixels import decode_file
from plumbline_slam.io.recording import open_recording
"""
SIDE = 30000
ZEROS = bytes(2**22)
BOMBS = {
    "bz2": lambda: bz2.compress(ZEROS) * 256,
    "lz4": lambda: lz4.frame.compress(ZEROS) * 256,
    "zstd": lambda: zstd.compress(ZEROS) * 256,
}
"""Each unpacks to a gigabyte."""


def enlarged(extension, old, new):
    data = cv2.imencode(extension, np.zeros((259, 261), np.uint8))[1].tobytes()
    for number in (259, 261):
        data = data.replace(old(number), new, 1)
    if extension == ".png":
        return data[:29] + struct.pack(">I", zlib.crc32(data[12:29])) + data[33:]
    return data


def test_images_that_claim_too_much(tmp_path):
    calls = []
    for extension, order in ((".png", ">"), (".jpg", ">"), (".tiff", "<"), (".bmp", "<")):
        short = struct.Struct(f"{order}H").pack
        (file := tmp_path / f"a{extension}").write_bytes(enlarged(extension, short, short(SIDE)))
        calls.append(f"decode_file(Path({str(file)!r}).read_bytes())")
    png = enlarged(".png", struct.Struct(">H").pack, struct.pack(">H", SIDE))
    rvl = bytes(12) + struct.pack("<III", SIDE, SIDE, 0)
    packed = struct.pack("<IIBII", SIDE, SIDE, 0, SIDE, 5) + b"mono8"
    calls += [
        f"decode_file(b'P5 {SIDE} {SIDE} 255 ')",
        f"decode_image(Message(format='png', data={png!r}))",
        f"decode_depth(Message(format='16UC1; compressedDepth png', data={bytes(12) + png!r}))",
        f"decode_depth(Message(format='16UC1; compressedDepth rvl', data={rvl!r}))",
        f"decode_image(Message(format='zstd', data={packed!r}))",
        f"decode_image(Message(encoding='mono8', width={SIDE}, height={SIDE}, data=b'1'))",
    ]
    said = refusals(*calls, imports=IMPORTS, megabytes=100)
    causes = [line.split(":")[0] for line in said]
    # Newer Pillows refuse the JPEG before they tell its size.
    assert causes.pop(1) in ("a 30000x30000 image is too large", "the image is too large")
    assert causes == ["a 30000x30000 image is too large"] * 9


def ros1_record(data, **fields):
    parts = (f"{name}=".encode() + value for name, value in fields.items())
    header = b"".join(struct.pack("<I", len(part)) + part for part in parts)
    return b"".join(struct.pack("<I", len(each)) + each for each in (header, data))


def indexed_ros1(codec, bomb):
    """Its one chunk claims to hold a thousand bytes."""
    zero, one, time = bytes(4), struct.pack("<I", 1), bytes(8)
    body = ros1_record(bomb, op=b"\5", compression=codec.encode(), size=struct.pack("<I", 1000))
    body += ros1_record(bytes(12), op=b"\4", ver=one, conn=zero, count=one)

    def start(place):
        place = struct.pack("<Q", place)
        header = ros1_record(b"", op=b"\3", index_pos=place, conn_count=one, chunk_count=one)
        return b"#ROSBAG V2.0\n" + header

    kind = ros1_record(b"", type=b"sensor_msgs/Image", md5sum=b"0", message_definition=b"")[4:-4]
    where = {"chunk_pos": struct.pack("<Q", len(start(0))), "start_time": time, "end_time": time}
    index = ros1_record(kind, op=b"\7", conn=zero, topic=b"/image")
    index += ros1_record(zero + one, op=b"\6", ver=one, count=one, **where)
    return start(len(start(0)) + len(body)) + body + index


def mcap(claimed, bomb):
    chunk = struct.pack("<QQQII4sQ", 0, 0, claimed, 0, 4, b"zstd", len(bomb)) + bomb
    return b"\x89MCAP0\r\n" + struct.pack("<BQ", 6, len(chunk)) + chunk


@pytest.mark.slow
def test_bags_that_unpack_to_too_much(tmp_path, bag, scene):
    bomb, limit = BOMBS["zstd"](), "unpacks to more than its limit"
    files = {
        "bz2.bag": (indexed_ros1("bz2", BOMBS["bz2"]()), limit),
        "lz4.bag": (indexed_ros1("lz4", BOMBS["lz4"]()), limit),
        "honest.mcap": (mcap(2**30, bomb), limit),
        "lying.mcap": (mcap(1000, bomb), limit),
        "long.mcap": (b"\x89MCAP0\r\n" + struct.pack("<BQ", 6, 2**30), "cut short"),
        "whole.mcap.zstd": (bomb, "unpacks to over 1000 times its size"),
    }
    for name, (content, _) in files.items():
        (tmp_path / name).write_bytes(content)
    bag.info()
    header = struct.pack("<IIBII", 24, 32, 0, 32, 5) + b"mono8"
    bag.compressed("/camera/image/zstd", scene.stamps[0], header + bomb, "zstd")
    causes = {bag.write(): limit} | {tmp_path / name: cause for name, (_, cause) in files.items()}
    said = refusals(*(f"open_recording({str(path)!r})" for path in causes), imports=IMPORTS)
    for line, cause in zip(said, causes.values(), strict=True):
        assert cause in line


@pytest.fixture
def wide_video(tmp_path):
    with av.open(str(path := tmp_path / "wide.avi"), "w") as container:
        stream = container.add_stream("mjpeg", rate=25, width=20000, height=16, pix_fmt="yuvj420p")
        frame = av.VideoFrame.from_ndarray(np.zeros((16, 20000, 3), np.uint8), "bgr24")
        container.mux([*stream.encode(frame), *stream.encode()])
    return path


def test_a_scan_and_a_video_past_their_limits(bag, scene, wide_video):
    numbers = ("angle_min", "angle_max", "angle_increment", "time_increment", "scan_time")
    bag.rgbd().add(
        "/scan",
        scene.stamps[0],
        "sensor_msgs/LaserScan",
        header=bag.header(scene.stamps[0], "laser"),
        **dict.fromkeys((*numbers, "range_min", "range_max"), 1.0),
        ranges=np.ones(MAX_SCAN_RAYS + 1, np.float32),
        intensities=np.zeros(0, np.float32),
    )
    calls = (f"open_recording({str(path)!r})" for path in (bag.write(), wide_video))
    scan, video = refusals(*calls, imports=IMPORTS)
    assert re.search(r"100001 rays, and the limit is 100000.*use_ranges", scan)
    assert "a 20000x16 image is too large" in video
