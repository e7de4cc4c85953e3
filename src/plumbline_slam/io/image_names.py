"""The order and the stamps of a plain folder's images, from their names."""

import re
from collections import Counter
from pathlib import Path

from plumbline_slam.errors import InputError
from plumbline_slam.geometry.trajectory import NS_PER_SECOND
from plumbline_slam.io.image_lists import Listed
from plumbline_slam.io.stamps import parse_stamp

IMAGE_SUFFIXES = (".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp", ".pgm", ".ppm", ".webp")
DEFAULT_FRAME_RATE = 30.0
"""Frames per second where neither the names nor the settings give the times."""
UNIX_SECONDS = (946_684_800, 4_102_444_800)
"""The years 2000 to 2100. A whole number is a stamp if it lies between these in one of `UNITS`."""
UNITS = (1, 10**3, 10**6, 10**9)
"""Nanoseconds in a nano-, micro-, milli- and whole second."""

_NUMBER = re.compile(r"([0-9]+(?:\.[0-9]+)?)")


def image_files(folder: Path) -> list[Path]:
    """The images in the folder itself, in natural order: 2.png comes before 10.png."""
    files = (file for file in folder.glob("[!.]*") if file.suffix.lower() in IMAGE_SUFFIXES)
    return sorted((file for file in files if not file.is_dir()), key=_natural_key)


def stamped_images(folder: Path, frame_rate: float, notes: list[str]) -> list[Listed]:
    """The folder's series of images, in time order. A `frame_rate` of zero is to be found."""
    files = _series(folder, image_files(folder), notes)
    stamps = [stamp for file in files if (stamp := _stamp_in(file.stem)) is not None]
    if len(set(stamps)) == len(files):
        named = sorted(map(Listed, stamps, (file.name for file in files)))
        if not frame_rate:
            return named
        files = [folder / row.name for row in named]
    elif not frame_rate:
        frame_rate = DEFAULT_FRAME_RATE
        notes.append(
            f"the images' names are not stamps: they are played at {frame_rate:g} Hz; "
            "input.frame_rate changes that"
        )
    return [Listed(round(n * NS_PER_SECOND / frame_rate), f.name) for n, f in enumerate(files)]


def _natural_key(file: Path) -> tuple[list[int | str], str]:
    parts = re.split(r"([0-9]+)", file.stem.casefold())
    return [int(part) if place % 2 else part for place, part in enumerate(parts)], file.name


def _series(folder: Path, files: list[Path], notes: list[str]) -> list[Path]:
    """The files whose names differ only in their numbers; or all, if no two do."""
    shapes = [_NUMBER.sub("#", file.stem.casefold()) for file in files]
    (commonest, count), *others = Counter(shapes).most_common()
    if not others or count == 1:
        return files
    rival, rival_count = others[0]
    # A preview or a copy is a stray. Depth or a second camera is a series of like length.
    if rival_count > count / 2:
        one, other = (files[shapes.index(shape)].name for shape in (commonest, rival))
        raise InputError(
            f"{folder} holds several series of images, such as {one} and {other}; "
            "put the one to use in a folder of its own, or list it in an rgb.txt"
        )
    notes.append(
        f"images left out for being named unlike the rest: {len(files) - count}, "
        f"such as {files[shapes.index(rival)].name}"
    )
    return [file for file, shape in zip(files, shapes, strict=True) if shape == commonest]


def _stamp_in(stem: str) -> int | None:
    """The name's last number in nanoseconds, if it is decimal seconds or a Unix time."""
    numbers = _NUMBER.findall(stem)
    # Dots also part the fields of a clock time, as in 12.30.59.
    if not numbers or stem.count(".") > 1:
        return None
    if "." in numbers[-1]:
        try:
            return parse_stamp(numbers[-1])
        except ValueError:
            return None
    first, last = (seconds * NS_PER_SECOND for seconds in UNIX_SECONDS)
    stamps = (int(numbers[-1]) * unit for unit in UNITS)
    return next((stamp for stamp in stamps if first <= stamp < last), None)
