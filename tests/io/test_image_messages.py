import struct
from itertools import groupby
from types import SimpleNamespace

import cv2
import numpy as np
import pytest

from plumbline_slam.errors import InputError
from plumbline_slam.io.bag import Bag
from plumbline_slam.io.image_messages import decode_depth, decode_image
from plumbline_slam.io.pixels import DamagedImageError

RANDOM = np.random.default_rng(0)
BGR = RANDOM.integers(0, 256, (6, 8, 3), dtype=np.uint8)
MILLIMETRES = (RANDOM.integers(1, 65536, (6, 8)) * (RANDOM.random((6, 8)) < 0.7)).astype(np.uint16)
METRES = (MILLIMETRES / 1000).astype(np.float32)


def raw(pixels, encoding, padding=0, is_bigendian=False):
    stored = pixels.astype(pixels.dtype.newbyteorder(">" if is_bigendian else "<"))
    data = b"".join(row.tobytes() + b"\xaa" * padding for row in stored)
    height, width = pixels.shape[:2]
    return SimpleNamespace(
        height=height,
        width=width,
        encoding=encoding,
        is_bigendian=is_bigendian,
        step=len(data) // height,
        data=data,
    )


def compressed(text, data):
    return SimpleNamespace(format=text, data=data)


def encoded(pixels, extension=".png"):
    return cv2.imencode(extension, pixels)[1].tobytes()


def mosaic(order, colour):
    cell = [colour["bgr".index(letter)] for letter in order]
    return np.tile(np.array(cell, np.uint8).reshape(2, 2), (3, 4))


def rvl(pixels):
    runs = [(is_reading, list(run)) for is_reading, run in groupby(pixels.ravel().tolist(), bool)]
    values, previous = [0] if runs[0][0] else [], 0
    for is_reading, run in runs:
        values.append(len(run))
        for value in run if is_reading else []:
            values.append(2 * abs(value - previous) - (value < previous))
            previous = value
    digits = ""
    for value in [*values, 0]:
        octal = f"{value:o}"[::-1]
        digits += "".join(f"{int(digit) + 8:x}" for digit in octal[:-1]) + octal[-1]
    words = [int(digits[at : at + 8].ljust(8, "0"), 16) for at in range(0, len(digits), 8)]
    return struct.pack(f"<II{len(words)}I", *pixels.shape[::-1], *words)


@pytest.mark.parametrize(("padding", "is_bigendian"), [(0, False), (3, False), (5, True)])
@pytest.mark.parametrize("bits", [8, 16])
@pytest.mark.parametrize("order", ["bgr", "rgb", "bgra", "rgba", "mono"])
def test_raw_colour(order, bits, padding, is_bigendian):
    planes = dict(zip("bgra", [*BGR.transpose(2, 0, 1), 255 - BGR[..., 0]], strict=True))
    truth = planes["g"] if order == "mono" else BGR
    pixels = truth if order == "mono" else np.dstack([planes[letter] for letter in order])
    if bits == 16:
        pixels = pixels.astype(np.uint16) * 256 + 17
    decoded = decode_image(raw(pixels, f"{order}{bits}", padding, is_bigendian))
    assert decoded.dtype == np.uint8
    np.testing.assert_array_equal(decoded, truth)


@pytest.mark.parametrize("order", ["rggb", "bggr", "gbrg", "grbg"])
def test_bayer(order):
    pixels = mosaic(order, (10, 100, 200))
    for message in (
        raw(pixels, f"bayer_{order}8"),
        raw(pixels.astype(np.uint16) * 256, f"bayer_{order}16", 2, is_bigendian=True),
        compressed(f"bayer_{order}8; png compressed ", encoded(pixels)),
    ):
        np.testing.assert_array_equal(decode_image(message), np.full((6, 8, 3), (10, 100, 200)))


@pytest.mark.parametrize(
    ("encoding", "order"),
    [("yuv422", "uyvy"), ("uyvy", "uyvy"), ("yuv422_yuy2", "yuyv"), ("yuyv", "yuyv")],
)
def test_yuv(encoding, order):
    red = {"y": 81, "u": 90, "v": 240}  # By ITU-R BT.601.
    pixels = np.tile(np.array([red[letter] for letter in order], np.uint8), 24).reshape(6, 8, 2)
    decoded = decode_image(raw(pixels, encoding, padding=4))
    np.testing.assert_allclose(decoded, np.full((6, 8, 3), (0, 0, 255)), atol=1)


@pytest.mark.parametrize(
    ("text", "stored"),
    [
        ("png", BGR),
        ("rgb8; png compressed bgr8", BGR),
        ("rgb8; png compressed rgb8", BGR[..., ::-1]),
    ],
)
def test_compressed_colour(text, stored):
    np.testing.assert_array_equal(decode_image(compressed(text, encoded(stored))), BGR)


@pytest.mark.parametrize(
    "message",
    [
        raw(MILLIMETRES, "16UC1"),
        raw(MILLIMETRES, "mono16", 3, is_bigendian=True),
        raw(METRES, "32FC1", 1, is_bigendian=True),
        *(raw(np.where(METRES, METRES, np.float32(x)), "32FC1") for x in ("nan", "inf", "-inf")),
        compressed("16UC1; png compressed ", encoded(MILLIMETRES)),
        compressed("16UC1; compressedDepth", b"\xff" * 12 + encoded(MILLIMETRES)),
        compressed("16UC1; compressedDepth png", encoded(MILLIMETRES)),
        compressed("16UC1; compressedDepth rvl", bytes(12) + rvl(MILLIMETRES)),
    ],
)
def test_depth_has_one_scale(message):
    np.testing.assert_array_equal(decode_depth(message), METRES)


@pytest.mark.parametrize(("codec", "encode"), [("png", encoded), ("rvl", rvl)])
def test_inverse_depth(codec, encode):
    a, b = 100 * 101, 1 - 100 * 101 / 10
    values = np.array([[0, round(a / 0.5 + b), round(a / 2 + b)]], np.uint16)
    data = struct.pack("<iff", 0, a, b) + encode(values)
    depth = decode_depth(compressed(f"32FC1; compressedDepth {codec}", data))
    np.testing.assert_allclose(depth, [[0, 0.5, 2]], rtol=1e-6)


def test_rvl_worked_example():
    # One zero, two readings, then +5 (zigzag 10: nibbles A and 1) and -1 (zigzag 1).
    data = bytes(12) + struct.pack("<III", 3, 1, 0x12A11000)
    assert decode_depth(compressed("16UC1; compressedDepth rvl", data), 1).tolist() == [[0, 5, 4]]


@pytest.mark.parametrize(
    "message",
    [
        SimpleNamespace(**vars(raw(BGR, "bgr8")) | {"data": BGR.tobytes()[:-1]}),
        SimpleNamespace(**vars(raw(BGR, "")) | {"data": b""}),
        raw(BGR[:, :7, :2], "yuv422"),
        compressed("jpeg", b""),
        compressed("jpeg", encoded(BGR, ".jpg")[:-10]),
        compressed("png", encoded(BGR)[:-40]),
    ],
)
def test_damaged_images(message):
    with pytest.raises(DamagedImageError):
        decode_image(message)


@pytest.mark.parametrize(
    "payload",
    [b"", rvl(MILLIMETRES)[:-12], b"\xff" * 40, struct.pack("<III", 2, 1, 0x70000000)],
)
def test_damaged_rvl(payload):
    with pytest.raises(DamagedImageError):
        decode_depth(compressed("16UC1; compressedDepth rvl", bytes(12) + payload))


def test_streams_that_cannot_be_used():
    with pytest.raises(InputError, match="only a picture of depth"):
        decode_depth(raw(BGR[..., 0], "mono8"))
    with pytest.raises(InputError, match="encoding 'h264' is not read"):
        decode_image(raw(BGR, "h264"))


def test_real_compressed_images_match_their_raw_twins(public_data):
    def first(bag, topic):
        return next(Bag([public_data / "bags" / f"ros1_ctu_{bag}.bag"], []).messages(topic))

    topic = "/spot/depth/frontleft/image"
    depth = decode_depth(first("raw", topic))
    assert 0.2 < np.median(depth[depth > 0]) < 5
    np.testing.assert_array_equal(decode_depth(first("compressed", f"{topic}/compressed")), depth)
    # The transport drops what lies beyond 10 m.
    packed = decode_depth(first("compressedDepth", f"{topic}/compressedDepth"))
    np.testing.assert_array_equal(packed, np.where(depth > 10, 0, depth))
    topic = "/spot/camera/hand_color/image"
    colour = decode_image(first("raw", topic)).astype(int)
    jpeg = decode_image(first("compressed", f"{topic}/compressed"))
    np.testing.assert_allclose(jpeg.mean(axis=(0, 1)), colour.mean(axis=(0, 1)), atol=1)
    assert np.abs(jpeg - colour).mean() < np.abs(jpeg[..., ::-1] - colour).mean()
