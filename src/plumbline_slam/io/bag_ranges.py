"""A bag's range readings and laser scans, as rays in the base's frame."""

from bisect import bisect_right
from typing import Any

from plumbline_slam.arrays import joined
from plumbline_slam.io.range_messages import rays_of
from plumbline_slam.io.source import RangesBetween
from plumbline_slam.io.stamps import header_stamp
from plumbline_slam.io.transform_tree import TransformTree, frame_name
from plumbline_slam.pipeline.frame import Ranges


def bag_ranges(
    messages: list[Any], tree: TransformTree, base: str, notes: list[str]
) -> RangesBetween | None:
    """A look-up of the Range and LaserScan messages whose sensors are mounted on `base`."""
    frames = {_frame_of(message) for message in messages}
    loose = {frame for frame in frames if tree.mounting(base, frame, 0) is None}
    notes.extend(
        f"a range sensor is left unused: no transform leads from '{base}' to its frame "
        f"'{frame}'; record /tf_static"
        for frame in sorted(loose)
    )
    placed = sorted((each for each in messages if _frame_of(each) not in loose), key=header_stamp)
    stamps = [header_stamp(message) for message in placed]

    def between(after: int, until: int) -> Ranges | None:
        rays = []
        for place in range(bisect_right(stamps, after), bisect_right(stamps, until)):
            mounting = tree.mounting(base, _frame_of(placed[place]), stamps[place])
            if mounting is not None:
                rays.append(rays_of(placed[place], mounting))
        return joined(*rays) if rays else None

    return between if placed else None


def _frame_of(message: Any) -> str:
    return frame_name(message.header.frame_id)
