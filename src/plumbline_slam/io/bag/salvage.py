"""Sequential scans of bag files that lack their index or are damaged.

`rosbags` opens only whole files, and stops at the first damage. Each scan here skips a damaged
chunk and reports the cause to `lose`. Any other damage raises the underlying exception.
"""

import io
import sqlite3
import struct
import zlib
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path
from typing import BinaryIO, NamedTuple

from plumbline_slam.core.errors import InputError
from plumbline_slam.geometry.trajectory import NS_PER_SECOND
from plumbline_slam.io.bag.unpacking import check_unpacked_size, unpacked

MCAP_MAGIC = b"\x89MCAP0\r\n"
MAX_RECORD_BYTES = 2**31
"""A record that claims to be longer is damaged."""
_SHORT_READ = 2**16
"""A longer read is first checked against the file's length, since it allocates what it asks for."""
_ROS1_MESSAGE, _ROS1_HEADER, _ROS1_CHUNK, _ROS1_CONNECTION = b"\x02", b"\x03", b"\x05", b"\x07"
_MCAP_HEADER, _MCAP_FOOTER, _MCAP_SCHEMA, _MCAP_CHANNEL, _MCAP_MESSAGE, _MCAP_CHUNK = range(1, 7)
_MCAP_TIMES = struct.Struct("<IQQ")
"""MCAP message fields after the channel id: sequence number, log time and publish time."""
_CHUNK_FAULTS = (InputError, EOFError, KeyError, struct.error)

Lose = Callable[[str], object]


class Stored(NamedTuple):
    """One serialised message of a bag."""

    topic: str
    type: str
    """As ROS 2 spells it: `sensor_msgs/msg/Image`."""
    data: bytes
    arrival: int
    """Receive time, in nanoseconds of the recorder's clock."""


def _left(stream: BinaryIO) -> int:
    offset = stream.tell()
    return stream.seek(0, io.SEEK_END) - stream.seek(offset)


def _exactly(stream: BinaryIO, size: int) -> bytes:
    fits = size <= _SHORT_READ or size <= min(_left(stream), MAX_RECORD_BYTES)
    data = stream.read(size) if fits else b""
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


def _cause(fault: Exception) -> str:
    return str(fault) if isinstance(fault, InputError) else "a chunk is damaged"


def _ros1_fields(header: bytes) -> dict[bytes, bytes]:
    stream = io.BytesIO(header)
    fields = {}
    while stream.tell() < len(header):
        name, equals, value = _sized(stream).partition(b"=")
        if not equals:
            raise EOFError("a record's header is damaged")
        fields[name] = value
    return fields


def _ros1_plain(stream: BinaryIO) -> Iterator[tuple[dict[bytes, bytes], bytes]]:
    while size := stream.read(4):
        fields = _ros1_fields(_exactly(stream, int.from_bytes(size, "little")))
        if fields[b"op"] == _ROS1_CHUNK and fields[b"compression"] == b"none":
            # The last chunk's length is not yet written, or the file ends before it does. Then its
            # records simply follow.
            length = _number(stream, "I")
            yield fields, _exactly(stream, length) if length <= _left(stream) else b""
        else:
            yield fields, _sized(stream)


def _ros1_records(stream: BinaryIO, lose: Lose) -> Iterator[tuple[dict[bytes, bytes], bytes]]:
    for fields, data in _ros1_plain(stream):
        if fields[b"op"] != _ROS1_CHUNK:
            yield fields, data
            continue
        try:
            if (codec := fields[b"compression"].decode(errors="replace")) != "none":
                check_unpacked_size(size := int.from_bytes(fields[b"size"], "little"))
                data = unpacked(codec, data, size)
            yield from _ros1_plain(io.BytesIO(data))
        except _CHUNK_FAULTS as fault:
            lose(_cause(fault))


def _scan_ros1(path: Path, known: dict[int, tuple[str, str]], lose: Lose) -> Iterator[Stored]:
    with path.open("rb") as stream:
        if stream.read(len(old := b"#ROSRECORD V1.")) == old:
            raise InputError(f"{path} is in the first format of ROS 1; update it with `rosbag fix`")
        stream.seek(0)
        _expect(stream, path, b"#ROSBAG V2.0\n", "a ROS 1 bag")
        for fields, data in _ros1_records(stream, lose):
            number = int.from_bytes(fields.get(b"conn", b""), "little")
            if fields[b"op"] == _ROS1_HEADER and fields.get(b"encryptor"):
                raise InputError(f"{path} is encrypted; run `rosbag decrypt` on it first")
            if fields[b"op"] == _ROS1_CONNECTION:
                message_type = _ros1_fields(data)[b"type"].decode().replace("/", "/msg/")
                known.setdefault(number, (fields[b"topic"].decode(), message_type))
            elif fields[b"op"] == _ROS1_MESSAGE and number in known:
                seconds, nanoseconds = struct.unpack("<II", fields[b"time"])
                yield Stored(*known[number], data, seconds * NS_PER_SECOND + nanoseconds)


def _mcap_plain(stream: BinaryIO) -> Iterator[tuple[int, BinaryIO]]:
    while (code := stream.read(1)) and code[0] != _MCAP_FOOTER:
        if not code[0]:
            # A power cut leaves zeros where the disk had not been written yet.
            raise EOFError("no record has this code")
        yield code[0], io.BytesIO(_sized(stream, "Q"))


def _mcap_chunk(record: BinaryIO) -> bytes:
    record.seek(struct.calcsize("<QQ"))  # Two times.
    size, checksum = _number(record, "Q"), _number(record, "I")
    codec, data = _sized(record).decode(errors="replace"), _sized(record, "Q")
    if codec:
        check_unpacked_size(size)
        data = unpacked(codec, data, size)
    if checksum and zlib.crc32(data) != checksum:
        raise InputError("a chunk does not match its checksum")
    return data


def _mcap_records(stream: BinaryIO, lose: Lose) -> Iterator[tuple[int, BinaryIO]]:
    for code, record in _mcap_plain(stream):
        if code != _MCAP_CHUNK:
            yield code, record
            continue
        try:
            yield from _mcap_plain(io.BytesIO(_mcap_chunk(record)))
        except _CHUNK_FAULTS as fault:
            lose(_cause(fault))


def _scan_mcap(path: Path, known: dict[int, tuple[str, str]], lose: Lose) -> Iterator[Stored]:
    types = {}
    with path.open("rb") as stream:
        _expect(stream, path, MCAP_MAGIC, "an MCAP file")
        for code, record in _mcap_records(stream, lose):
            if code == _MCAP_HEADER and _sized(record) not in (b"ros2", b""):
                raise InputError(f"{path} is an MCAP file, but not of ROS 2; convert it to a bag")
            if code == _MCAP_SCHEMA:
                schema = _number(record, "H")
                types[schema] = _sized(record).decode()
            elif code == _MCAP_CHANNEL:
                channel, schema = _number(record, "H"), _number(record, "H")
                known.setdefault(channel, (_sized(record).decode(), types.get(schema, "")))
            elif code == _MCAP_MESSAGE and (channel := _number(record, "H")) in known:
                _, arrival, _ = _MCAP_TIMES.unpack(_exactly(record, _MCAP_TIMES.size))
                yield Stored(*known[channel], record.read(), arrival)


def _scan_sqlite(path: Path, known: dict[int, tuple[str, str]], lose: Lose) -> Iterator[Stored]:
    with path.open("rb") as stream:
        _expect(stream, path, b"SQLite format 3\0", "a sqlite3 bag")
    uri = f"{path.resolve().as_uri()}?immutable=1"
    with closing(sqlite3.connect(uri, uri=True)) as database:
        # Without this, SQLite refuses a file that is shorter than its header says.
        database.execute("PRAGMA writable_schema = ON")
        tables = database.execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall()
        if not {("topics",), ("messages",)} <= set(tables):
            raise InputError(f"{path} is a sqlite3 database, but not a bag; check the file")
        for number, name, message_type in database.execute("SELECT id, name, type FROM topics"):
            known.setdefault(number, (str(name), str(message_type)))
        rows = database.execute("SELECT topic_id, data, timestamp FROM messages ORDER BY id")
        for number, data, arrival in rows:
            if number in known and isinstance(arrival, int):
                yield Stored(*known[number], data, arrival)
            else:
                lose("a message is damaged")


SCANS = {"bag": _scan_ros1, "mcap": _scan_mcap, "db3": _scan_sqlite}
"""The scan for each storage format. Each reads and extends `known`, the topic and type by
connection id, since a damaged chunk may have held those records."""
