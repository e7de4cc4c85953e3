"""The order and the stamps of a folder's images, from their names."""

import re
from collections import Counter
from pathlib import Path

from plumbline_slam.core.errors import InputError
from plumbline_slam.geometry.trajectory import NS_PER_SECOND
from plumbline_slam.io.stamps import parse_stamp, unix_stamp

IMAGE_SUFFIXES = (".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp", ".pgm", ".ppm", ".webp")
DEFAULT_FRAME_RATE = 30.0
"""Frames per second where neither the names nor the settings give the times."""

_NUMBER = re.compile(r"([0-9]+(?:\.[0-9]+)?)")


def main_series(files: list[Path], notes: list[str]) -> list[Path]:
    """The files of one folder that form a series, in time order: 2.png comes before 10.png."""
    files = _series(sorted(files, key=_natural_key), notes)
    stamps = named_stamps(files)
    return (
        files if stamps is None else [file for _, file in sorted(zip(stamps, files, strict=True))]
    )


def named_stamps(files: list[Path], unit: int = 0) -> list[int] | None:
    """Stamps from the names, if all are distinct. `unit`: nanoseconds per count, if known."""
    found = (int(_NUMBER.findall(f.stem)[-1]) * unit if unit else _stamp_in(f.stem) for f in files)
    stamps = [stamp for stamp in found if stamp is not None]
    return stamps if unit or len(set(stamps)) == len(files) else None


def regular_stamps(count: int, frame_rate: float, notes: list[str]) -> list[int]:
    """Evenly spaced stamps from zero. A `frame_rate` of zero means `DEFAULT_FRAME_RATE`."""
    if not frame_rate:
        frame_rate = DEFAULT_FRAME_RATE
        notes.append(
            f"the images' names are not stamps: they are played at {frame_rate:g} Hz; "
            "input.frame_rate changes that"
        )
    return [round(number * NS_PER_SECOND / frame_rate) for number in range(count)]


def frame_numbers(files: list[Path]) -> list[float]:
    """The last number that tells the names apart; or the files' indices, if none does."""
    rows = [_NUMBER.findall(file.stem)[::-1] for file in files]
    columns = [list(map(float, column)) for column in zip(*rows, strict=False)]
    distinct = (column for column in columns if len(set(column)) == len(files))
    return next(distinct, list(map(float, range(len(files)))))


def _natural_key(file: Path) -> tuple[list[int | str], str]:
    parts = re.split(r"([0-9]+)", file.stem.casefold())
    return [int(part) if position % 2 else part for position, part in enumerate(parts)], file.name


def _series(files: list[Path], notes: list[str]) -> list[Path]:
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
            f"{files[0].parent} holds several series of images, such as {one} and {other}; "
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
    # Dots also separate the fields of a clock time, as in 12.30.59.
    if not numbers or stem.count(".") > 1:
        return None
    if "." in numbers[-1]:
        try:
            return parse_stamp(numbers[-1])
        except ValueError:
            return None
    return unix_stamp(int(numbers[-1]))
