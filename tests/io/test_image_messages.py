import gzip
import struct
from contextlib import suppress
from itertools import groupby
from types import SimpleNamespace
from unittest.mock import patch

import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from plumbline_slam.core.errors import InputError
from plumbline_slam.io.bag.unpacking import zstd
from plumbline_slam.io.pixels import DamagedImageError
from plumbline_slam.io.ros_messages.images import decode_depth, decode_image
from plumbline_slam.io.ros_messages.raw_images import _LAYOUTS
from plumbline_slam.io.ros_messages.rvl import _fill, _next_value, decode_rvl
from plumbline_slam.io.ros_messages.topic_names import is_depth
from spoiling import spoilt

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


def zstd_transport(image, pack=gzip.compress):
    name = image.encoding.encode()
    head = image.height, image.width, image.is_bigendian, image.step, len(name)
    return compressed("zstd", struct.pack("<IIBII", *head) + name + pack(image.data))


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
        ("rgb8; tiff compressed ", BGR[..., ::-1]),
        ("bgr8; tiff compressed ", BGR),
        ("rgba8; tiff compressed ", np.dstack([BGR[..., ::-1], np.full((6, 8), 255, np.uint8)])),
        ("rgb16; png compressed bgr16", BGR.astype(np.uint16) * 257),
        ("rgb8; png", BGR),
    ],
)
def test_compressed_colour(text, stored):
    data = encoded(stored, ".tiff" if "tiff" in text else ".png")
    np.testing.assert_array_equal(decode_image(compressed(text, data)), BGR)


@pytest.mark.parametrize("padding", [0, 4])
@pytest.mark.parametrize("encoding", ["nv12", "nv21", "nv24"])
def test_planar_yuv(encoding, padding):
    random, shrink = np.random.default_rng(1), 1 if encoding == "nv24" else 2
    luma = random.integers(16, 236, (6, 8), np.uint8)
    chroma = random.integers(16, 241, (6 // shrink, 8 // shrink, 2), np.uint8)
    message = raw(luma, encoding, padding)
    stored = chroma[..., ::-1] if encoding == "nv21" else chroma
    message.data += raw(stored, encoding, padding * 2 // shrink).data
    u, v = chroma.repeat(shrink, 0).repeat(shrink, 1).transpose(2, 0, 1) - 128.0
    y = 1.164 * (luma - 16.0)  # By ITU-R BT.601.
    truth = np.dstack([y + 2.018 * u, y - 0.391 * u - 0.813 * v, y + 1.596 * v])
    np.testing.assert_allclose(decode_image(message), truth.clip(0, 255), atol=1)


@pytest.mark.parametrize("pack", [gzip.compress, zstd.compress])
def test_the_zstd_transport(pack):
    message = zstd_transport(raw(BGR[..., ::-1], "rgb8", padding=2), pack)
    np.testing.assert_array_equal(decode_image(message), BGR)
    message = zstd_transport(raw(MILLIMETRES, "16UC1", is_bigendian=True), pack)
    assert is_depth("/camera/image/zstd", message)
    np.testing.assert_array_equal(decode_depth(message), METRES)


@pytest.mark.parametrize(
    "message",
    [
        raw(MILLIMETRES, "16UC1"),
        raw(METRES, "32FC"),
        raw(METRES.astype(float), "64FC1"),
        compressed("32FC1; tiff compressed ", encoded(METRES, ".tiff")),
        compressed("", bytes(12) + encoded(MILLIMETRES)),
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
        raw(BGR[..., 0], "nv12"),
        SimpleNamespace(**vars(raw(BGR, "mono8")) | {"step": 8}),
        zstd_transport(raw(BGR, "bgr8"), lambda data: gzip.compress(data)[:-20]),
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


def test_inverse_depth_with_no_scale_is_not_taken_for_depth():
    text, values = "32FC1; compressedDepth png", encoded(MILLIMETRES)
    with pytest.raises(InputError, match="lacks the header that gives its scale"):
        decode_depth(compressed(text, values))
    with pytest.raises(DamagedImageError, match="gives no scale"):
        decode_depth(compressed(text, bytes(12) + values))


def check_decodes_or_is_refused(message):
    with suppress(InputError):
        image = decode_image(message)
        assert (image.dtype, image.shape[2:] in ((), (3,)), image.size > 0) == (np.uint8, 1, 1)
    with suppress(InputError):
        depth = decode_depth(message)
        assert (depth.dtype, depth.ndim) == (np.float32, 2)
        assert ((depth >= 0) & (depth < np.inf)).all()


SIDES = st.integers(0, 6) | st.integers(0, 2**32 - 1)


@pytest.mark.slow
@settings(max_examples=150)
@given(st.sampled_from(sorted(_LAYOUTS)) | st.text(), SIDES, SIDES, st.booleans(), st.data())
def test_any_raw_message(encoding, width, height, is_bigendian, data):
    step = data.draw(st.sampled_from([1, 2, 3, 4, 6, 8]).map(lambda n: n * width) | SIDES)
    length = min(int(step * height * data.draw(st.sampled_from([1, 1.5, 3, 0.9]))), 900)
    pixels = data.draw(st.binary(min_size=length, max_size=length))
    fields = {"width": width, "height": height, "step": step, "is_bigendian": is_bigendian}
    check_decodes_or_is_refused(SimpleNamespace(encoding=encoding, data=pixels, **fields))


WHOLE = [
    *(compressed("", encoded(BGR, kind)) for kind in (".png", ".jpg", ".tiff", ".bmp", ".webp")),
    compressed("bayer_rggb8; png compressed ", encoded(BGR[..., 0], ".pgm")),
    compressed("32FC1; compressedDepth png", struct.pack("<iff", 0, 1, 1) + encoded(MILLIMETRES)),
    compressed("32FC1; compressedDepth rvl", struct.pack("<iff", 0, 1, 1) + rvl(MILLIMETRES)),
    zstd_transport(raw(METRES, "32FC1")),
]


@settings(max_examples=150)
@given(st.sampled_from(WHOLE), st.data())
def test_any_compressed_message(whole, data):
    check_decodes_or_is_refused(compressed(whole.format, data.draw(spoilt(whole.data))))


@given(arrays(np.uint16, (3, 5)))
def test_rvl_gives_any_image_back(pixels):
    np.testing.assert_array_equal(decode_rvl(rvl(pixels)), pixels)


@settings(max_examples=200)
@given(arrays(np.uint32, st.integers(0, 6)), st.integers(1, 30))
def test_rvl_stays_in_bounds_on_any_words(words, count):
    """Run by the interpreter, the kernels raise at any index past an array's end."""
    checked, compiled = np.zeros((2, count), np.uint16)
    with patch("plumbline_slam.io.ros_messages.rvl._next_value", _next_value.py_func):
        fits = _fill.py_func(words.astype(np.int64), checked)
    assert _fill(words.astype(np.int64), compiled) == fits
    np.testing.assert_array_equal(compiled, checked)
