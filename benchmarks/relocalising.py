"""Localising in maps of real recordings, beside plain ORB and PnP; other places; and revisits.

Errors are in the map's frame, into which the truth is moved by the rigid motion that best lays the
mapping run's true positions on its trajectory. So they include the map's own error.
"""

import math
import sys
from dataclasses import dataclass
from functools import cache
from itertools import permutations
from pathlib import Path

import numpy as np
from scipy.stats import chi2

import revisits
from plain_pnp import PlainPnp
from plumbline_slam import System, open_recording
from plumbline_slam.frontend.features.detection import detect_features
from plumbline_slam.frontend.image.rectify import rectifier_for
from plumbline_slam.frontend.rgbd.view import View
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.trajectory import NS_PER_SECOND, TRUTH_MAX_GAP, compare
from plumbline_slam.modes.atlanta.settings import StructureSettings
from plumbline_slam.pipeline.tracking_state import TrackingState
from revisited_images import revisited
from running import fed, new_parser, require
from tables import Table, at_least, at_most, part_of, share_of

CLOSE, FAR, SIGMAS = 0.1, 0.3, 5.0  # metres, metres, and standard deviations
CASES = (  # the recording to map and until which second; that to localise, from when; the target
    ("redkitchen", 20, "redkitchen", 22, 90),
    ("tum_fr1_desk", math.inf, "tum_fr1_rpy", 0, 90),
    ("tum_fr1_desk", 11, "tum_fr1_desk", 13, 97),
    ("bonn_crowd", 15, "bonn_crowd", 17, ""),
    ("arkit_kitchen", 40, "arkit_kitchen", 42, ""),
)
MOTION_CAPTURE = ("tum_", "bonn_")
WHOLE_PLACES = ("tum_fr1_desk", "redkitchen", "bonn_crowd", "arkit_kitchen")
SMALL_PLACES = ("icsl_corridor", "icl_lr_kt2")
LOOK_ALIKES = {"room": {"rate": 5}, "ring": {"rate": 5}, "flat": {"duration": 200}}
SEEDS = (1121, 1122, 1123)
CORRIDORS = "rtabmap_corridor"

LOCALISED = Table(
    [
        "frames within 0.1 m, %",
        "plain ORB and PnP",
        "Plumbline",
        "target",
        "localised over 0.3 m off, %",
        "GOOD, but 0.3 m and 5 sigmas off",
        "in the 95% ellipsoid, %",
        "CPU ms per frame, localising / mapping",
    ],
    {
        "Plumbline": at_least(part_of("target")),
        "localised over 0.3 m off, %": at_most(0.5),
        "GOOD, but 0.3 m and 5 sigmas off": at_most(0),
        "in the 95% ellipsoid, %": lambda values, row: (
            not row["frames within 0.1 m, %"].startswith(MOTION_CAPTURE) or 85 <= values[0] <= 99
        ),
    },
)
ELSEWHERE = Table(["places", "runs in another's map", "with a fix"], {"with a fix": at_most(0)})
REVISITS = Table(
    ["photographs", "revisits found", "false"],
    {"revisits found": share_of(0.85), "false": at_most(0)},
)


@dataclass(frozen=True)
class Stretch:
    """Of a recording, in seconds from its first frame."""

    folder: Path
    start: float = 0.0
    end: float = math.inf

    @property
    def truth(self):
        return open_recording(self.folder).ground_truth

    def frames(self):
        first = None
        for frame in open_recording(self.folder).frames():
            first = frame.stamp if first is None else first
            seconds = (frame.stamp - first) / NS_PER_SECOND
            if seconds >= self.end:
                return
            if seconds >= self.start:
                yield frame


@dataclass(frozen=True)
class Figures:
    """In per cent: of all frames that the truth covers, and then of those with a pose."""

    close: float
    far: float
    inside: float
    wrongly_good: int
    """Frames."""
    cpu_ms: float


@cache
def mapped(stretch):
    return fed(System("atlanta"), stretch.frames())


def true_positions(first, second, stamps):
    """Of `second`, in the frame of the map that `first` made; NaN where the truth has a gap."""
    truth = first.truth
    aligned = compare(mapped(first).trajectory, truth).truth
    map_from_world = aligned.poses[0] @ se3.invert(truth.at(aligned.stamps[0], TRUTH_MAX_GAP))
    truth, gap = second.truth, np.full((4, 4), np.nan)
    poses = [truth.at(stamp, TRUTH_MAX_GAP) for stamp in stamps]
    return (map_from_world @ [gap if pose is None else pose for pose in poses])[:, :3, 3]


def localised(first, second):
    system = System("atlanta", map=mapped(first).map, localize=True)
    answers = {frame.stamp: system.feed(frame) for frame in second.frames()}
    pairs = zip(answers.values(), true_positions(first, second, answers), strict=True)
    judged = [(pose, true) for pose, true in pairs if np.isfinite(true).all()]
    rows = [_judged(pose, true) for pose, true in judged if pose is not None]
    metres, is_inside, is_sure = np.reshape(rows, (-1, 3)).T
    return Figures(
        close=100 * np.count_nonzero(metres < CLOSE) / len(judged),
        far=100 * np.count_nonzero(metres > FAR) / max(len(rows), 1),
        inside=100 * is_inside.sum() / max(len(rows), 1),
        wrongly_good=int(is_sure[metres > FAR].sum()),
        cpu_ms=cpu_ms(system.finish()),
    )


def _judged(pose, true):
    """The error; whether it is in the ellipsoid; and whether the pose is GOOD against its sigma."""
    error, covariance = pose.map_from_camera[:3, 3] - true, pose.covariance[:3, :3]
    metres, sigma = np.linalg.norm(error), math.sqrt(np.linalg.eigvalsh(covariance)[-1])
    is_inside = error @ np.linalg.solve(covariance, error) <= chi2.ppf(0.95, 3)
    return metres, is_inside, pose.state == TrackingState.GOOD and metres > SIGMAS * sigma


def cpu_ms(result):
    return 1000 * result.cpu_seconds / result.frames


def baseline(first, second):
    """Its per cent of close frames, with the same keyframes and poses as the map has."""
    keyframes = mapped(first).map.keyframes
    poses = dict(zip(keyframes.stamps.tolist(), keyframes.poses, strict=True))
    plain = PlainPnp(
        (frame, poses[frame.stamp]) for frame in first.frames() if frame.stamp in poses
    )
    found = {frame.stamp: plain.locate(frame) for frame in second.frames()}
    positions = [np.full(3, np.inf) if pose is None else pose[:3, 3] for pose in found.values()]
    metres = np.linalg.norm(positions - true_positions(first, second, found), axis=1)
    return 100 * np.mean(metres[~np.isnan(metres)] < CLOSE)


def gets_fix(stored, frames):
    return any(map(System("atlanta", map=stored, localize=True).feed, frames))


def revisit_counts(folder):
    """How many frames' revisits are found, how many have one, and how many claims are false."""
    true = {tuple(pair) for pair in np.loadtxt(folder / "loops.txt").tolist()}
    seconds, images = [], []
    for frame in open_recording(folder).frames():
        rectifier = rectifier_for(frame.camera, StructureSettings().max_width)
        image = rectifier.image(frame.image)
        seconds.append(frame.stamp / NS_PER_SECOND)
        images.append(detect_features(View(rectifier.camera, image, np.zeros(image.shape))))
    found = zip(seconds, revisited(images), strict=True)
    claims = {(second, seconds[old]) for second, old in found if old is not None}
    return len(claims & true), len({later for later, _ in true}), len(claims - true)


def localised_row(whole, name, end, other, start, target):
    label = f"{name}, then {other}" if other != name else f"{name}: map {end} s, from {start} s"
    print(label, file=sys.stderr)
    first, second = Stretch(whole / name, end=end), Stretch(whole / other, start)
    ours = localised(first, second)
    return [
        label,
        f"{baseline(first, second):.0f}",
        f"{ours.close:.1f}",
        target,
        f"{ours.far:.1f}",
        ours.wrongly_good,
        f"{ours.inside:.0f}",
        f"{ours.cpu_ms:.1f} / {cpu_ms(mapped(first)):.1f}",
    ]


def elsewhere_row(label, places):
    """Each place is a map and a visit, and every visit is run in every other map."""
    fixes = [
        gets_fix(stored, visit.frames()) for (stored, _), (_, visit) in permutations(places, 2)
    ]
    return [label, len(fixes), sum(fixes)]


def localising(options):
    LOCALISED.print(localised_row(options.whole, *case) for case in CASES)


def elsewhere(options):
    folders = [options.whole / name for name in WHOLE_PLACES]
    recordings = map(Stretch, folders + [options.data / name for name in SMALL_PLACES])
    rows = [elsewhere_row("recorded", [(mapped(each).map, each) for each in recordings])]
    for world, sensors in LOOK_ALIKES.items():
        places = []
        for seed in SEEDS:
            first, later = (
                revisits.simulated(world, seed, k, depth=True, **sensors) for k in (0, 1)
            )
            places.append((fed(System("atlanta"), first.frames()).map, later))
        rows.append(elsewhere_row(f"simulated, `{world}`", places))
    ELSEWHERE.print(rows)


def revisiting(options):
    found, total, false = revisit_counts(options.data / CORRIDORS)
    REVISITS.print([[CORRIDORS, f"{found} of {total}", false]])


PARTS = {"localising": localising, "elsewhere": elsewhere, "revisits": revisiting}


def parser():
    flags = new_parser(__doc__, data=True)
    flags.add_argument("whole", type=Path, help="the folder of whole recordings")
    flags.add_argument("--part", choices=PARTS, help="by default, all")
    return flags


def main():
    options = parser().parse_args()
    require(options.data, (*SMALL_PLACES, CORRIDORS))
    require(options.whole, (*WHOLE_PLACES, "tum_fr1_rpy"))
    for name, part in PARTS.items():
        if options.part in (None, name):
            part(options)


if __name__ == "__main__":
    main()
