"""A bag of ROS 1 or ROS 2, in any storage, as topics and messages."""

import shutil
import weakref
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from plumbline_slam.errors import InputError
from plumbline_slam.io.bag_files import storage_of
from plumbline_slam.io.bag_salvage import SCANS, Stored, zstd

TF_TYPES = ("tf2_msgs/msg/TFMessage", "tf/msg/tfMessage")
RANGE_TYPE = "sensor_msgs/msg/Range"
_ZSTD_START = b"\x28\xb5\x2f\xfd"

# Neither `rosbags` nor the decompressors keep to one type of error when data is damaged, so the
# calls into them catch every one.


class Entry(NamedTuple):
    """One message of a bag."""

    topic: str
    key: tuple[int, int]
    """Its file, and its place among that file's messages of the topic."""
    message: Any
    """None if it is damaged."""


class Bag:
    """The files of one bag. They stay open for as long as this object lives."""

    def __init__(self, files: list[Path], notes: list[str]) -> None:
        resources = ExitStack()
        weakref.finalize(self, resources.close)
        self._is_ros1 = storage_of(files[0]) == "bag"
        self._parts: list[_Part] = []
        for file in files:
            try:
                self._parts.append(_Part(_unpacked(file, resources), resources, notes))
            except InputError as error:
                if file == files[-1] and not self._parts:
                    raise
                notes.append(f"a part of the bag is lost: {error}")
        self.types = {topic: kind for part in self._parts for topic, kind in part.types.items()}
        """The type of each topic that has messages."""

    def entries(self, topics: Collection[str]) -> Iterator[Entry]:
        """The messages of these topics in the order that they were recorded."""
        for number, part in enumerate(self._parts):
            counts: Counter[str] = Counter()
            for stored in part.messages(topics):
                yield Entry(stored.topic, (number, counts[stored.topic]), self._decoded(stored))
                counts[stored.topic] += 1

    def messages(self, topic: str) -> Iterator[Any]:
        """The whole messages of one topic."""
        return (entry.message for entry in self.entries([topic]) if entry.message is not None)

    def _decoded(self, stored: Stored) -> Any:
        types = _typestore(self._is_ros1)
        with suppress(Exception):
            if self._is_ros1:
                return types.deserialize_ros1(stored.data, stored.type)
            is_packed = stored.data[: len(_ZSTD_START)] == _ZSTD_START
            data = zstd.decompress(stored.data) if is_packed else stored.data
            if stored.type == RANGE_TYPE:
                # Since Iron it ends in a variance, which earlier distributions do not send.
                with suppress(Exception):
                    return _newer_typestore().deserialize_cdr(data, stored.type)
            return types.deserialize_cdr(data, stored.type)
        return None


class _Part:
    """One file: read by its index if it has one, else from the front."""

    def __init__(self, file: Path, resources: ExitStack, notes: list[str]) -> None:
        self._file, self._notes = file, notes
        self._reader: rosbag1.Reader | rosbag2.Reader | None = None
        if not file.stat().st_size:
            raise InputError(f"the recording is empty: {file} has no bytes")
        with suppress(Exception):
            reader = rosbag1.Reader(file) if storage_of(file) == "bag" else rosbag2.Reader(file)
            reader.open()
            resources.callback(reader.close)
            self._reader = reader
        if self._reader is None:
            self.types = self._salvaged_types()
        else:
            connections = self._reader.connections
            self.types = {each.topic: each.msgtype for each in connections if each.msgcount}

    def messages(self, topics: Collection[str]) -> Iterator[Stored]:
        if self._reader is None:
            with suppress(Exception):
                yield from (each for each in self._scan() if each.topic in topics)
            return
        connections = [each for each in self._reader.connections if each.topic in topics]
        try:
            # To `rosbags`, no connections means all of them.
            for connection, _, data in self._reader.messages(connections) if connections else ():
                yield Stored(connection.topic, connection.msgtype, data)
        except Exception:
            note = f"{self._file.name} is damaged; the messages after the damage are lost"
            if note not in self._notes:
                self._notes.append(note)

    def _scan(self) -> Iterator[Stored]:
        return SCANS[storage_of(self._file)](self._file)

    def _salvaged_types(self) -> dict[str, str]:
        types, count, ending = {}, 0, ""
        try:
            for stored in self._scan():
                types[stored.topic] = stored.type
                count += 1
        except (InputError, PermissionError):
            raise
        except Exception:
            ending = " is cut short or damaged, and what follows is lost"
        if ending and not count:
            raise InputError(f"{self._file} is cut short or damaged before its first message")
        self._notes.append(
            f"{self._file.name}{ending or ' was read without its index'}: "
            f"{count} whole messages were recovered"
        )
        return types


def _unpacked(file: Path, resources: ExitStack) -> Path:
    """The file itself, or a temporary plain copy of one that rosbag2 compressed whole."""
    if file.suffix.lower() != ".zstd":
        return file
    plain = Path(resources.enter_context(TemporaryDirectory(prefix="plumbline-")), file.stem)
    try:
        # A copy that ends early is salvaged like any other file that is cut short.
        with zstd.open(file) as packed, plain.open("wb") as target, suppress(EOFError):
            shutil.copyfileobj(packed, target)
    except (OSError, zstd.ZstdError) as error:
        raise InputError(f"cannot unpack {file} into {plain.parent.parent}: {error}") from error
    if file.stat().st_size and not plain.stat().st_size:
        raise InputError(f"{file} is cut short before its first message")
    return plain


@cache
def _typestore(is_ros1: bool) -> Typestore:
    """The standard types. Of those that are read, only Range has changed its layout."""
    if not is_ros1:
        return get_typestore(Stores.ROS2_HUMBLE)
    types = get_typestore(Stores.ROS1_NOETIC)
    for name in TF_TYPES:
        types.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", name))
    return types


@cache
def _newer_typestore() -> Typestore:
    return get_typestore(Stores.ROS2_JAZZY)
