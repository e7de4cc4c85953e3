"""Vanishing directions of the York Urban photographs, against their published labels."""

import json
import time

import cv2
import numpy as np

from plumbline_slam.io.calibration.file import read_calibration
from plumbline_slam.structure.photograph import find_structure
from running import new_parser, require
from tables import Table, at_least, at_most

LIMITS = {3: 68, 5: 88, 10: 96}  # degrees, and the per cent of directions that must be so near
REPEATS = 3  # the quickest counts
SHARES = {f"within {degrees}°, %": at_least(share) for degrees, share in LIMITS.items()}
TABLE = Table(
    ["photographs", *SHARES, "median, °", "mean CPU ms", "worst CPU ms", "time over LSD's"],
    SHARES | {"mean CPU ms": at_most(50), "worst CPU ms": at_most(50)},
)


def milliseconds(function, *arguments):
    spans = []
    for _ in range(REPEATS):
        start = time.process_time()
        function(*arguments)
        spans.append(time.process_time() - start)
    return 1e3 * min(spans)


def measure(path, camera, truth):
    """Degrees from each true direction to the nearest found one; our time, and LSD's alone."""
    photograph = cv2.imread(str(path))
    found = find_structure(photograph, camera)
    cosines = np.abs(np.array(truth) @ found.directions.vectors.T).max(axis=1, initial=0)
    return [
        *np.degrees(np.arccos(cosines.clip(0, 1))),
        milliseconds(find_structure, photograph, camera),
        milliseconds(cv2.createLineSegmentDetector().detect, found.image),
    ]


def row(name, measured):
    errors, (ours, lsd) = measured[:, :3], measured[:, 3:].T
    return [
        f"{name} ({len(measured)})",
        *(f"{100 * (errors <= limit).mean():.1f}" for limit in LIMITS),
        f"{np.median(errors):.2f}",
        f"{ours.mean():.1f}",
        f"{ours.max():.1f}",
        f"{ours.sum() / lsd.sum():.2f}",
    ]


def parser():
    return new_parser(__doc__, data=True)


def main():
    data = parser().parse_args().data
    require(data, ["york_urban"])
    folder = data / "york_urban"
    cv2.setNumThreads(1)
    camera = read_calibration(folder / "camera.yaml")
    labels = sorted(json.loads((folder / "directions.json").read_text()).items())
    measured = np.array([measure(folder / f"{name}.jpg", camera, truth) for name, truth in labels])
    half = len(measured) // 2
    parts = {"tuned on": measured[:half], "held out": measured[half:], "all": measured}
    TABLE.print(row(name, part) for name, part in parts.items())


if __name__ == "__main__":
    main()
