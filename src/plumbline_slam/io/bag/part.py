"""One file of a bag: read by its index if that is sound, else scanned sequentially."""

import struct
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Any

from rosbags import rosbag1, rosbag2

from plumbline_slam.core.errors import InputError
from plumbline_slam.io.bag.files import storage_of
from plumbline_slam.io.bag.salvage import MCAP_MAGIC, SCANS, Stored
from plumbline_slam.io.bag.unpacking import MAX_UNPACKED_BYTES, unpacked

_MCAP_END = struct.Struct(f"<Q12x{len(MCAP_MAGIC)}s")
"""MCAP footer: the summary's offset (or zero), and the magic that ends a finished file."""

# Neither `rosbags` nor the scans keep to one type of error when data is damaged, so the calls into
# them catch every one.


class Part:
    """One bag file. Reports lost data in `notes`; raises `InputError` if nothing is readable."""

    def __init__(self, file: Path, resources: ExitStack, notes: list[str]) -> None:
        self._file, self._notes = file, notes
        self._connections: dict[int, tuple[str, str]] = {}
        self._reader: Any = None
        self._listed = 0
        """How many messages the index counts."""
        self.types: dict[str, str] = {}
        self.counts: Counter[str] = Counter()
        if not file.stat().st_size:
            raise InputError(f"the recording is empty: {file} has no bytes")
        with suppress(Exception):
            self._open(resources)
        if self._reader is None:
            self._salvage()

    def messages(self, topics: Collection[str]) -> Iterator[Stored]:
        given: Counter[str] = Counter()
        if (reader := self._reader) is not None:
            connections = [each for each in reader.connections if each.topic in topics]
            with suppress(Exception):
                # To `rosbags`, no connections means all of them.
                for connection, arrival, data in (
                    reader.messages(connections) if connections else ()
                ):
                    given[connection.topic] += 1
                    yield Stored(connection.topic, connection.msgtype, data, arrival)
                return
            if self._reader is not None:
                self._reader = None
                try:
                    self._salvage()
                except InputError as error:
                    self._notes.append(str(error))
        if not any(topic in self.types for topic in topics):
            return
        with suppress(Exception):
            for stored in self._scan([]):
                given[stored.topic] -= 1
                if stored.topic in topics and given[stored.topic] < 0:
                    yield stored

    def _open(self, resources: ExitStack) -> None:
        storage = storage_of(self._file)
        if storage == "mcap" and not _has_summary(self._file):
            return
        reader: Any = (rosbag1 if storage == "bag" else rosbag2).Reader(self._file)
        reader.open()
        resources.callback(reader.close)
        for each in reader.connections:
            self._connections[each.id] = each.topic, each.msgtype
            self._listed += each.msgcount
        if storage == "bag":
            _bound_chunks(reader)
        if storage != "mcap" or _is_well_indexed(reader.storage):
            self.types = {each.topic: each.msgtype for each in reader.connections if each.msgcount}
            for each in reader.connections:
                self.counts[each.topic] += each.msgcount
            self._reader = reader

    def _scan(self, losses: list[str]) -> Iterator[Stored]:
        return SCANS[storage_of(self._file)](self._file, self._connections, losses.append)

    def _salvage(self) -> None:
        self.counts, is_cut = Counter(), False
        losses: list[str] = []
        try:
            for stored in self._scan(losses):
                self.types[stored.topic] = stored.type
                self.counts[stored.topic] += 1
        except (InputError, PermissionError):
            raise
        except Exception:
            is_cut = True
        count = self.counts.total()
        if not count and losses:
            raise InputError(f"no message of {self._file} can be read: {losses[0]}")
        if not count and is_cut:
            raise InputError(f"{self._file} is cut short or damaged before its first message")
        if losses:
            state = f"is damaged or cut short ({losses[0]})"
        elif is_cut or count < self._listed:
            state = "is cut short or damaged, and what follows is lost"
        elif count == self._listed:
            return
        else:
            state = "was read without its index"
        total = f" of {self._listed}" if count < self._listed else ""
        self._notes.append(
            f"{self._file.name} {state}: {count}{total} whole messages were recovered"
        )


def _has_summary(file: Path) -> bool:
    with file.open("rb") as stream:
        stream.seek(file.stat().st_size - _MCAP_END.size)
        start, magic = _MCAP_END.unpack(stream.read())
    return bool(start) and magic == MCAP_MAGIC


def _is_well_indexed(mcap: Any) -> bool:
    """`rosbags` passes over a chunk that has no message index, and unpacks one of any size."""
    return bool(mcap.chunks) and all(
        chunk.message_index_offsets
        and not (chunk.compression and chunk.uncompressed_size > MAX_UNPACKED_BYTES)
        for chunk in mcap.chunks
    )


def _bound_chunks(reader: rosbag1.Reader) -> None:
    """Give the reader's chunks decompressors that stop at `MAX_UNPACKED_BYTES`."""
    codecs = {function: name for name, function in rosbag1.reader.decompressors.items()}
    bounded = {name: partial(unpacked, name) for name in codecs.values() if name != "none"}
    for offset, chunk in reader.chunks.items():
        if decompressor := bounded.get(codecs[chunk.decompressor]):
            reader.chunks[offset] = chunk._replace(decompressor=decompressor)
