"""ROS 1 and ROS 2 bags. One pass collects stamps and poses; playing is a second."""

from collections import Counter
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from plumbline_slam.arrays import Array
from plumbline_slam.errors import InputError
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.geometry.trajectory import Trajectory
from plumbline_slam.io import published, topic_names
from plumbline_slam.io.bag import Bag, Entry
from plumbline_slam.io.bag_files import missing_files
from plumbline_slam.io.bag_motion import RecordedOdometry, bag_motion, base_frame
from plumbline_slam.io.bag_ranges import bag_ranges
from plumbline_slam.io.bag_topics import TopicFinder, Topics
from plumbline_slam.io.calibration import given_camera, read_calibration
from plumbline_slam.io.camera_info import camera_from_info
from plumbline_slam.io.folder_reader import folder_ground_truth
from plumbline_slam.io.image_messages import decode_depth, decode_image
from plumbline_slam.io.poses import StampedRow, is_pose, pose_row, trajectory_of
from plumbline_slam.io.settings import InputSettings
from plumbline_slam.io.source import NoCalibrationError, Shot, Source
from plumbline_slam.io.stamps import header_stamp, in_sequence
from plumbline_slam.io.transform_tree import TransformTree, frame_name


def read_bag(
    path: Path, files: list[Path], settings: InputSettings, calibration: Path | Camera | None
) -> Source:
    """Read all but the pixels of the bag at `path`, which is made of `files`."""
    notes = [f"a part of the bag is lost: {name} is missing" for name in missing_files(path)]
    bag = Bag(files, notes)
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
        camera = given_camera(calibration, rectified)
    else:
        camera = _own_camera(path, bag, finder.camera_info(topics.image), rectified, notes)
    survey = _Survey(bag, topics, notes)
    if not survey.stamps[topics.image]:
        raise InputError(f"none of the images of {name} can be read: {topics.image} is damaged")
    tree, camera_frame = survey.tree, topics.camera_frame
    base = base_frame(tree, survey.odometry, camera_frame, settings)
    return Source(
        name=name,
        camera=camera,
        image_stamps=survey.stamps[topics.image],
        depth_stamps=survey.stamps[topics.depth],
        shots=partial(_shots, bag, topics, survey.positions, settings.depth_units_per_metre),
        motion_at=bag_motion(tree, survey.odometry, base, camera_frame, settings, notes),
        ground_truth=survey.ground_truth or folder_ground_truth(path, notes),
        notes=notes,
        ranges_between=bag_ranges(survey.ranges, tree, base, notes),
    )


class _Survey:
    """The stamps of a bag's images, and all of its poses and range readings."""

    def __init__(self, bag: Bag, topics: Topics, notes: list[str]) -> None:
        self.tree = TransformTree()
        self.stamps: dict[str, list[int]] = {topics.image: [], topics.depth: []}
        self.positions: dict[tuple[str, tuple[int, int]], int] = {}
        """Each image's place in `stamps`, by its topic and key."""
        self.ranges: list[Any] = []
        """The Range and LaserScan messages, which are far smaller than their rays."""
        self._topics = topics
        self._rows: dict[str, list[StampedRow]] = {topics.odometry: [], topics.ground_truth: []}
        self._child_frame = ""
        self._skipped: Counter[str] = Counter()
        for entry in bag.entries({*self.stamps, *self._rows, *topics.transforms, *topics.ranges}):
            self._take(entry)
        odometry = self._trajectory(topics.odometry)
        self.odometry = RecordedOdometry(odometry, self._child_frame) if odometry else None
        self.ground_truth = self._trajectory(topics.ground_truth)
        for topic, count in (+self._skipped).items():
            notes.append(f"{topic}: messages skipped as damaged or wrongly stamped: {count}")

    def _take(self, entry: Entry) -> None:
        topic, key, message = entry
        if message is None:
            self._skipped[topic] += 1
        elif topic in self.stamps:
            self.positions[topic, key] = len(self.stamps[topic])
            self.stamps[topic].append(header_stamp(message))
        elif topic == self._topics.odometry:
            self._child_frame = frame_name(message.child_frame_id)
            self._take_pose(topic, header_stamp(message), message.pose.pose)
        elif topic == self._topics.ground_truth:
            self._take_pose(topic, header_stamp(message), message.pose)
        elif topic in self._topics.ranges:
            self.ranges.append(message)
        else:
            self.tree.add(message, is_static=topic_names.leaf(topic) == "tf_static")

    def _take_pose(self, topic: str, stamp: int, pose: Any) -> None:
        row = pose_row(pose.position, pose.orientation)
        if is_pose(row):
            self._rows[topic].append((stamp, row))
        else:
            self._skipped[topic] += 1

    def _trajectory(self, topic: str) -> Trajectory:
        rows = self._rows[topic]
        usable = in_sequence([stamp for stamp, _ in rows])
        self._skipped[topic] += len(rows) - len(usable)
        return trajectory_of([rows[place] for place in usable])


def _own_camera(path: Path, bag: Bag, topic: str, rectified: bool, notes: list[str]) -> Camera:
    """From the first CameraInfo that is calibrated, or else from what lies with the bag."""
    fault = "it has no CameraInfo for its images"
    for message in bag.messages(topic):
        try:
            return camera_from_info(message, rectified)
        except InputError as error:
            fault = f"{topic}: {error}"
    if (file := path / "camera.yaml").is_file():
        notes.append(f"no usable CameraInfo: using {file}")
        return read_calibration(file, rectified=rectified)
    if camera := published.tum_camera(path.name, notes):
        return camera
    raise NoCalibrationError(
        f"{path} has no calibration: {fault}; pass a calibration file with --calib"
    )


def _shots(
    bag: Bag,
    topics: Topics,
    positions: dict[tuple[str, tuple[int, int]], int],
    depth_units: float,
) -> Iterator[Shot]:
    def load(topic: str, message: Any) -> Array:
        try:
            if topic == topics.image:
                return decode_image(message)
            return decode_depth(message, depth_units)
        except InputError as error:
            raise type(error)(f"{topic}: {error}") from error

    for topic, key, message in bag.entries({topics.image, topics.depth}):
        if (topic, key) in positions:
            yield Shot(topic != topics.image, positions[topic, key], partial(load, topic, message))
