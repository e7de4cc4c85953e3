"""The files are written by Pillow, and decoded by OpenCV."""

import io

import cv2
import numpy as np
import pytest
from PIL import Image

from plumbline_slam.io.pixels import DamagedImageError, as_image, claimed_size, decode_file

RGB = np.full((30, 300, 3), (200, 100, 20), np.uint8)


def saved(kind, mode="RGB", **options):
    file = io.BytesIO()
    Image.fromarray(RGB).convert(mode).save(file, kind, **options)
    return file.getvalue()


@pytest.mark.parametrize(
    "data",
    [
        saved("PNG"),
        saved("PNG", "RGBA"),
        saved("JPEG"),
        saved("JPEG", progressive=True),
        saved("JPEG") + b"what a phone appends \xff\xda",
        saved("TIFF"),
        saved("TIFF", compression="tiff_lzw"),
        saved("TIFF", big_tiff=True),
        saved("BMP"),
        saved("PPM"),
        saved("PPM").replace(b"\n", b"\n# 9 9\n", 1),
        saved("WEBP", quality=100),
        saved("WEBP", lossless=True),
        saved("WEBP", quality=100, xmp=b"<x/>"),
    ],
    ids=lambda data: repr(data[:4]),
)
def test_the_claimed_size_is_the_decoded_one(data):
    assert claimed_size(data) == (300, 30)
    np.testing.assert_allclose(as_image(decode_file(data)), RGB[..., ::-1], atol=3)


def test_a_big_endian_tiff():
    file = io.BytesIO()
    Image.frombytes("I;16B", (3, 2), bytes(range(12))).save(file, "TIFF")
    assert file.getvalue().startswith(b"MM")
    assert decode_file(file.getvalue()).tolist() == [[1, 515, 1029], [1543, 2057, 2571]]


@pytest.mark.parametrize(("dtype", "channels"), [("f8", 1), ("f4", 3), ("u2", 3), ("i2", 1)])
def test_a_tiff_of_any_type_of_pixel(dtype, channels):
    pixels = np.squeeze(np.full((30, 300, channels), 2, dtype))
    decoded = decode_file(cv2.imencode(".tiff", pixels)[1].tobytes())
    np.testing.assert_allclose(decoded, pixels, rtol=0.02)


def test_a_thumbnail_gives_neither_the_size_nor_the_end():
    thumbnail = io.BytesIO()
    Image.new("L", (8, 8)).save(thumbnail, "JPEG")
    data = saved("JPEG", comment=thumbnail.getvalue())
    assert claimed_size(data) == (300, 30)
    with pytest.raises(DamagedImageError):
        decode_file(data[:-20])
