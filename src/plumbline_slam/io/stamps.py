"""Stamps: exact decimal text, ROS headers, and telling good ones from bad."""

from bisect import bisect_left
from collections.abc import Sequence
from decimal import Decimal, InvalidOperation
from itertools import pairwise
from typing import Any

import numpy as np

from plumbline_slam.geometry.trajectory import NS_PER_SECOND

MAX_SECONDS = 2**62 // NS_PER_SECOND
"""Up to here, the difference of any two stamps fits 64 bits."""
LONE_STAMP_PERIODS = 1000
"""A stamp is wrong if every other one is more than this many of the stream's periods away."""
UNIX_SECONDS = (946_684_800, 4_102_444_800)
"""The years 2000 to 2100. A whole number is a stamp if it lies between these in one of `UNITS`."""
UNITS = (1, 10**3, 10**6, 10**9)
"""Nanoseconds in a nano-, micro-, milli- and whole second."""


def unix_stamp(number: int) -> int | None:
    """In nanoseconds, if the number is a Unix time in any usual unit."""
    first, last = (seconds * NS_PER_SECOND for seconds in UNIX_SECONDS)
    return next((number * unit for unit in UNITS if first <= number * unit < last), None)


def parse_stamp(seconds: str) -> int:
    """Decimal seconds as nanoseconds. A float would lose the last digits of a Unix time."""
    try:
        value = Decimal(seconds)
    except InvalidOperation:
        value = Decimal("NaN")
    if not value.is_finite() or value.copy_abs() > MAX_SECONDS:
        raise ValueError(f"{seconds!r} is not a time in seconds")
    return round(value * NS_PER_SECOND)


def format_stamp(stamp: int) -> str:
    """Nanoseconds as decimal seconds with nine places."""
    seconds, fraction = divmod(abs(int(stamp)), NS_PER_SECOND)
    return f"{'-' if stamp < 0 else ''}{seconds}.{fraction:09d}"


def header_stamp(message: Any) -> int:
    """The stamp of a ROS message that has a header."""
    return int(message.header.stamp.sec) * NS_PER_SECOND + int(message.header.stamp.nanosec)


def in_sequence(stamps: Sequence[int]) -> list[int]:
    """The indices of the longest strictly increasing subsequence, without isolated stamps.

    Keeping whatever is newer than the last stamp would not do: one stamp far in the future would
    cost every frame after it.
    """
    lone = _lone(stamps)
    if not lone and all(before < after for before, after in pairwise(stamps)):
        return list(range(len(stamps)))
    # For each length, the lowest stamp that ends a rising selection of that length, and its index.
    end_stamps: list[int] = []
    end_indices: list[int] = []
    previous: dict[int, int] = {}
    for index, stamp in enumerate(stamps):
        length = bisect_left(end_stamps, stamp)
        if stamp in lone or end_stamps[length : length + 1] == [stamp]:
            continue
        if length:
            previous[index] = end_indices[length - 1]
        end_stamps[length : length + 1] = [stamp]
        end_indices[length : length + 1] = [index]
    chosen = end_indices[-1:]
    while chosen and chosen[-1] in previous:
        chosen.append(previous[chosen[-1]])
    return chosen[::-1]


def _lone(stamps: Sequence[int]) -> set[int]:
    distinct = np.unique(np.array(stamps, dtype=np.int64))
    if len(distinct) < 2:
        return set()
    gaps = np.diff(distinct).astype(float)
    nearest = np.minimum(np.append(gaps, np.inf), np.insert(gaps, 0, np.inf))
    return set(distinct[nearest > LONE_STAMP_PERIODS * np.median(gaps)].tolist())
