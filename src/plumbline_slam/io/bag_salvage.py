"""Reading bag files from the front, for those that lost their index to a power cut.

`rosbags` opens only whole files. Each scan here yields messages up to the first damage, and then
raises whatever the damage causes.
"""

import bz2
import io
import sqlite3
import struct
import sys
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path
from typing import BinaryIO, NamedTuple

import lz4.frame  # type: ignore[import-untyped]

from plumbline_slam.errors import InputError

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

__all__ = ["SCANS", "Stored", "zstd"]

MAX_RECORD_BYTES = 2**31
"""A record that claims to be longer is damaged."""
_ROS1_MESSAGE, _ROS1_CHUNK, _ROS1_CONNECTION = b"\x02", b"\x05", b"\x07"
_MCAP_HEADER, _MCAP_FOOTER, _MCAP_SCHEMA, _MCAP_CHANNEL, _MCAP_MESSAGE, _MCAP_CHUNK = range(1, 7)
_DECOMPRESS: dict[bytes, Callable[[bytes], bytes]] = {
    b"bz2": bz2.decompress,
    b"lz4": lz4.frame.decompress,
    b"zstd": zstd.decompress,
}


class Stored(NamedTuple):
    """One message as it lies in a bag."""

    topic: str
    type: str
    """As ROS 2 spells it: `sensor_msgs/msg/Image`."""
    data: bytes


def _exactly(stream: BinaryIO, size: int) -> bytes:
    data = stream.read(size) if size <= MAX_RECORD_BYTES else b""
    if len(data) != size:
        raise EOFError("the file ends inside a record")
    return data


def _number(stream: BinaryIO, code: str) -> int:
    return struct.unpack(f"<{code}", _exactly(stream, struct.calcsize(f"<{code}")))[0]


def _sized(stream: BinaryIO, code: str = "I") -> bytes:
    return _exactly(stream, _number(stream, code))


def _expect(stream: BinaryIO, path: Path, start: bytes, kind: str) -> None:
    if stream.read(len(start)) != start:
        raise InputError(f"{path} is not {kind}: it does not start as one; check the file")


def _ros1_fields(header: bytes) -> dict[bytes, bytes]:
    stream = io.BytesIO(header)
    fields = {}
    while stream.tell() < len(header):
        name, _, value = _sized(stream).partition(b"=")
        fields[name] = value
    return fields


def _ros1_records(stream: BinaryIO) -> Iterator[tuple[dict[bytes, bytes], bytes]]:
    while size := stream.read(4):
        fields = _ros1_fields(_exactly(stream, int.from_bytes(size, "little")))
        if fields[b"op"] != _ROS1_CHUNK:
            yield fields, _sized(stream)
        elif decompress := _DECOMPRESS.get(fields[b"compression"]):
            yield from _ros1_records(io.BytesIO(decompress(_sized(stream))))
        else:
            # A plain chunk's records simply follow. The last chunk's length is not yet written.
            _number(stream, "I")


def _scan_ros1(path: Path) -> Iterator[Stored]:
    connections = {}
    with path.open("rb") as stream:
        _expect(stream, path, b"#ROSBAG V2.0\n", "a ROS 1 bag")
        for fields, data in _ros1_records(stream):
            if fields[b"op"] == _ROS1_CONNECTION:
                message_type = _ros1_fields(data)[b"type"].decode().replace("/", "/msg/")
                connections[fields[b"conn"]] = fields[b"topic"].decode(), message_type
            elif fields[b"op"] == _ROS1_MESSAGE:
                yield Stored(*connections[fields[b"conn"]], data)


def _mcap_records(stream: BinaryIO) -> Iterator[tuple[int, BinaryIO]]:
    while (code := stream.read(1)) and code[0] != _MCAP_FOOTER:
        record = io.BytesIO(_sized(stream, "Q"))
        if code[0] != _MCAP_CHUNK:
            yield code[0], record
            continue
        record.seek(struct.calcsize("<QQQI"))  # Two times, the plain size and a checksum.
        decompress = _DECOMPRESS.get(_sized(record), bytes)
        yield from _mcap_records(io.BytesIO(decompress(_sized(record, "Q"))))


def _scan_mcap(path: Path) -> Iterator[Stored]:
    types, channels = {}, {}
    with path.open("rb") as stream:
        _expect(stream, path, b"\x89MCAP0\r\n", "an MCAP file")
        for code, record in _mcap_records(stream):
            if code == _MCAP_HEADER and _sized(record) not in (b"ros2", b""):
                raise InputError(f"{path} is an MCAP file, but not of ROS 2; convert it to a bag")
            if code == _MCAP_SCHEMA:
                schema = _number(record, "H")
                types[schema] = _sized(record).decode()
            elif code == _MCAP_CHANNEL:
                channel, schema = _number(record, "H"), _number(record, "H")
                channels[channel] = _sized(record).decode(), types.get(schema, "")
            elif code == _MCAP_MESSAGE:
                channel = _number(record, "H")
                record.seek(struct.calcsize("<HIQQ"))  # The channel, a count and two times.
                yield Stored(*channels[channel], record.read())


def _scan_sqlite(path: Path) -> Iterator[Stored]:
    with path.open("rb") as stream:
        _expect(stream, path, b"SQLite format 3\0", "a sqlite3 bag")
    uri = f"{path.resolve().as_uri()}?immutable=1"
    with closing(sqlite3.connect(uri, uri=True)) as database:
        # Without this, SQLite refuses a file that is shorter than its header says.
        database.execute("PRAGMA writable_schema = ON")
        rows = database.execute("SELECT id, name, type FROM topics")
        topics = {number: (name, message_type) for number, name, message_type in rows}
        for number, data in database.execute("SELECT topic_id, data FROM messages ORDER BY id"):
            yield Stored(*topics[number], data)


SCANS = {"bag": _scan_ros1, "mcap": _scan_mcap, "db3": _scan_sqlite}
"""The scan for each kind of storage."""
