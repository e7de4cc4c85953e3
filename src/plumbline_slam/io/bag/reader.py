"""ROS 1 and ROS 2 bags. One pass collects stamps and poses; playing is a second."""

from array import array
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.errors import InputError
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.geometry.trajectory import NS_PER_SECOND, Trajectory
from plumbline_slam.io.bag.clock_offsets import MAX_LATENCY, ClockOffsets, remove_offsets
from plumbline_slam.io.bag.depth import BagDepth
from plumbline_slam.io.bag.files import missing_files
from plumbline_slam.io.bag.motion import BagMotion, RecordedOdometry
from plumbline_slam.io.bag.realsense import RealSenseBag
from plumbline_slam.io.bag.samples import RecordedSamples
from plumbline_slam.io.bag.storage import Bag, Entry
from plumbline_slam.io.bag.topics import LISTED_TOPICS, TopicFinder, Topics, listed
from plumbline_slam.io.bag.transforms import RecordedTransforms
from plumbline_slam.io.calibration.camera_info import camera_from_info
from plumbline_slam.io.calibration.file import given_camera, read_calibration
from plumbline_slam.io.clock_jumps import ClockJumps
from plumbline_slam.io.folder import published
from plumbline_slam.io.folder.reader import folder_ground_truth
from plumbline_slam.io.poses import pose_row
from plumbline_slam.io.ros_messages import topic_names
from plumbline_slam.io.ros_messages.images import decode_image
from plumbline_slam.io.ros_messages.sampled_sensors import SAMPLED_INPUTS, SAMPLED_SENSORS
from plumbline_slam.io.settings import InputSettings
from plumbline_slam.io.source import NoCalibrationError, Shot, Source
from plumbline_slam.io.stamps import header_stamp, in_sequence
from plumbline_slam.io.tf.tree import USUAL_BASE_FRAMES, frame_name, pose_fault

LOOK_AHEAD = 1000
"""Maximum run of images that a damaged bag may yield in the first pass but not the second."""


def read_bag(
    path: Path, files: list[Path], settings: InputSettings, calibration: Path | Camera | None
) -> Source:
    """Read all but the pixels of the bag at `path`, which is made of `files`."""
    notes = [f"a part of the bag is lost: {name} is missing" for name in missing_files(path)]
    bag = RealSenseBag(files, notes)
    try:
        return _source(path, bag, settings, calibration, notes)
    except InputError as error:
        # What the bag seems to lack may lie in a part of it that was lost.
        raise type(error)(f"{error} (note: {notes[0]})" if notes else str(error)) from error


def _source(
    path: Path,
    bag: Bag,
    settings: InputSettings,
    calibration: Path | Camera | None,
    notes: list[str],
) -> Source:
    name = path.resolve().name
    finder = TopicFinder(bag, name, settings, notes)
    topics = finder.topics()
    rectified = topic_names.is_rectified(topics.image, settings)
    if calibration:
        camera = given_camera(calibration, rectified, notes)
    else:
        camera = _own_camera(path, bag, finder.camera_info(topics.image), rectified, notes)
    survey = _Survey(bag, topics)
    as_recorded = survey.stamps
    offsets = _other_clocks(survey.clocks.steady(), topics, settings, notes)
    if jumps := ClockJumps(as_recorded[topics.image]):
        notes.append(jumps.note)
    if offsets or jumps:
        survey = _Survey(bag, topics, offsets, jumps)
    notes += survey.notes
    if not survey.stamps[topics.image]:
        raise InputError(f"none of the images of {name} can be read: {topics.image} is damaged")
    tree = survey.tree
    camera_frame, depth_frame = map(
        tree.outline.resolved, (topics.camera_frame, topics.depth_frame)
    )
    motion = BagMotion(tree, survey.odometry, camera_frame, settings)
    colour_from_depth = tree.mounting(camera_frame, depth_frame, survey.stamps[topics.image][0])
    depth = BagDepth(bag, finder, topics, settings, colour_from_depth, notes)
    spans = {"odometry": motion.span} | {
        each.kind.name: each.span for each in survey.samples.values()
    }
    samples = {field: each.on(motion.base, tree, notes) for field, each in survey.samples.items()}
    unused = {"depth": topics.why_no_depth, "odometry": motion.why_no_odometry}
    return Source(
        name=name,
        camera=camera,
        image_stamps=survey.stamps[topics.image],
        depth_stamps=survey.stamps[topics.depth],
        shots=partial(_shots, bag, topics, as_recorded, depth.decode),
        motion_at=motion.at,
        ground_truth=survey.ground_truth or folder_ground_truth(path, notes),
        notes=notes,
        samples={field: between for field, between in samples.items() if between},
        depth_units=depth.units,
        registration=depth.registration,
        spans={sensor: span for sensor, span in spans.items() if span},
        unused={sensor: why for sensor, why in unused.items() if why},
    )


def _other_clocks(
    offsets: dict[str, int], topics: Topics, settings: InputSettings, notes: list[str]
) -> dict[str, int]:
    """The stream offsets (ns, from the images) that are too large to be latency."""
    limit = MAX_LATENCY + abs(settings.odometry_shift)
    others = {stream: offset for stream, offset in offsets.items() if abs(offset) > limit}
    if others:
        notes.append(
            f"the stamps of {listed(sorted(others))} are on another clock than the images', up to "
            f"{max(map(abs, others.values())) / NS_PER_SECOND:.3f} s away; they are matched by "
            "when each was recorded, which leaves the sensors' latency"
        )
    on_tf = (each for each in offsets if any(f"{base})" in each for base in USUAL_BASE_FRAMES))
    odometry = topics.odometry or next(on_tf, "")
    lead = offsets.get(odometry, 0) / NS_PER_SECOND
    if abs(lead) > 1 and not (odometry in others or settings.odometry_delay):
        notes.append(
            f"the stamps of {odometry} are {lead:+.3f} s from those of the images recorded with "
            f"them; if their clocks differ, set input.odometry_delay={lead:.3f}"
        )
    return others


class _Survey:
    """The stamps of a bag's images, and its poses and its other sensors' samples."""

    def __init__(
        self,
        bag: Bag,
        topics: Topics,
        offsets: dict[str, int] | None = None,
        jumps: ClockJumps | None = None,
    ) -> None:
        self.clocks = ClockOffsets(topics.image)
        self._static_topics = bag.static_topics
        self.notes: list[str] = []
        self.tree = RecordedTransforms()
        self.samples = {field: RecordedSamples(kind) for field, kind in SAMPLED_SENSORS.items()}
        self.stamps = {topic: array("q") for topic in (topics.image, topics.depth)}
        self._topics = topics
        self._rows = {
            topic: (array("q"), array("d")) for topic in (topics.odometry, topics.ground_truth)
        }
        """The stamps and numbers of each topic's poses, packed since there may be millions."""
        self._child_frame = ""
        self._skipped: Counter[str] = Counter()
        for entry in bag.entries({*self.stamps, *self._rows, *topics.transforms, *topics.sampled}):
            if entry.message is not None and entry.topic not in self._static_topics:
                self.clocks.add(*entry)
                if offsets:
                    remove_offsets(entry.topic, entry.message, offsets)
                if jumps:
                    jumps.restamp(entry.message, len(self.stamps[topics.image]))
            self._take(entry)
        odometry = self._trajectory(topics.odometry)
        self.odometry = RecordedOdometry(odometry, self._child_frame) if odometry else None
        self.ground_truth = self._trajectory(topics.ground_truth)
        for topic, count in (+self._skipped).items():
            self.notes.append(f"{topic}: messages skipped as damaged or wrongly stamped: {count}")
        for (parent, child), fault in list(self.tree.junk.items())[:LISTED_TOPICS]:
            self.notes.append(f"a transform from '{parent}' to '{child}' is ignored: {fault}")

    def _take(self, entry: Entry) -> None:
        topic, _, message = entry
        if message is None:
            self._skipped[topic] += 1
        elif topic in self.stamps:
            self.stamps[topic].append(header_stamp(message))
        elif topic == self._topics.odometry:
            self._child_frame = frame_name(message.child_frame_id)
            self._take_pose(topic, header_stamp(message), message.pose.pose)
        elif topic == self._topics.ground_truth:
            self._take_pose(topic, header_stamp(message), message.pose)
        elif topic in self._topics.sampled:
            self.samples[SAMPLED_INPUTS[self._topics.sampled[topic]]].add(message)
        else:
            self.tree.add(message, is_static=topic in self._static_topics)

    def _take_pose(self, topic: str, stamp: int, pose: Any) -> None:
        row = pose_row(pose.position, pose.orientation)
        if pose_fault(row):
            self._skipped[topic] += 1
        else:
            self._rows[topic][0].append(stamp)
            self._rows[topic][1].extend(row)

    def _trajectory(self, topic: str) -> Trajectory:
        stamps, numbers = self._rows[topic]
        usable = in_sequence(stamps)
        self._skipped[topic] += len(stamps) - len(usable)
        rows = np.array(numbers).reshape(-1, 7)[usable]
        poses = se3.from_quaternion(rows[:, :3], rows[:, 3:]) if usable else np.empty((0, 4, 4))
        return Trajectory(np.array(stamps, np.int64)[usable], poses)


def _own_camera(path: Path, bag: Bag, topic: str, rectified: bool, notes: list[str]) -> Camera:
    """The camera of the first calibrated CameraInfo, else camera.yaml, else TUM's values."""
    fault = "it has no CameraInfo for its images"
    for message in bag.messages(topic):
        remarks: list[str] = []
        try:
            camera = camera_from_info(message, rectified, remarks)
        except InputError as error:
            fault = f"{topic}: {error}"
        else:
            notes.extend(remarks)
            return camera
    if (file := path / "camera.yaml").is_file():
        notes.append(f"no usable CameraInfo: using {file}")
        return read_calibration(file, rectified=rectified, notes=notes)
    if known := published.tum_camera(path.name, notes):
        return known
    raise NoCalibrationError(
        f"{path} has no calibration: {fault}; pass a calibration file with --calib"
    )


def _shots(
    bag: Bag,
    topics: Topics,
    stamps: Mapping[str, Sequence[int]],
    decode_depth: Callable[[Any], Array],
) -> Iterator[Shot]:
    def load(topic: str, message: Any) -> Array:
        try:
            return decode_image(message) if topic == topics.image else decode_depth(message)
        except InputError as error:
            raise type(error)(f"{topic}: {error}") from error

    due: Counter[str] = Counter()
    for topic, _, message in bag.entries({topics.image, topics.depth}):
        if message is None or not topic:
            continue
        if (position := _index_of(stamps[topic], header_stamp(message), due[topic])) is not None:
            due[topic] = position + 1
            yield Shot(topic != topics.image, position, partial(load, topic, message))


def _index_of(stamps: Sequence[int], stamp: int, due: int) -> int | None:
    """Index of `stamp`, from `due` on. Two passes over a damaged bag may yield other messages."""
    try:
        return stamps.index(stamp, due, due + LOOK_AHEAD)
    except ValueError:
        return None
