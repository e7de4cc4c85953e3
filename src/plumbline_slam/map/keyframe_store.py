"""Keyframes by id, whose images move to the disk once a map is large."""

import mmap
import os
import tempfile
from collections.abc import Iterator, MutableMapping
from contextlib import suppress
from dataclasses import fields, is_dataclass, replace
from typing import Any, TypeVar
from weakref import WeakSet, finalize

import numpy as np

from plumbline_slam.core.arrays import Array

Keyframe = TypeVar("Keyframe")

IN_MEMORY = 128
"""Number of keyframes up to which a store leaves the disk alone: a room's, or about 50 MB."""
FILE_BYTES = 64 * 2**20
MIN_BYTES = 2 * mmap.PAGESIZE
"""A smaller array always stays in memory."""


class KeyframeStore(MutableMapping[int, Keyframe]):
    """Holds dataclasses, whose large arrays come back mapped from unnamed temporary files.

    They are thus ordinary arrays, which stages can share. Each new keyframe evicts the pages that
    have been read, and a file goes with its last array. If the disk is full, arrays stay in memory.
    """

    def __init__(self, in_memory: int = IN_MEMORY) -> None:
        self._keyframes: dict[int, Keyframe] = {}
        self._in_memory = in_memory
        self._newest_file: _MappedFile | None = None
        self._mappings: WeakSet[mmap.mmap] = WeakSet()

    @property
    def newest(self) -> Keyframe:
        return next(reversed(self._keyframes.values()))

    def __len__(self) -> int:
        return len(self._keyframes)

    def __iter__(self) -> Iterator[int]:
        return iter(self._keyframes)

    def __getitem__(self, keyframe: int) -> Keyframe:
        return self._keyframes[keyframe]

    def __delitem__(self, keyframe: int) -> None:
        del self._keyframes[keyframe]

    def __setitem__(self, keyframe: int, item: Keyframe) -> None:
        if len(self) >= self._in_memory:
            with suppress(OSError):
                item = self._on_disk(item)
            for mapping in self._mappings:
                mapping.madvise(mmap.MADV_DONTNEED)
        self._keyframes[keyframe] = item

    def _on_disk(self, item: Any) -> Any:
        if is_dataclass(item) and not isinstance(item, type):
            return replace(
                item, **{f.name: self._on_disk(getattr(item, f.name)) for f in fields(item)}
            )
        is_large = isinstance(item, np.ndarray) and MIN_BYTES <= item.nbytes <= FILE_BYTES
        if not is_large or isinstance(item.base, mmap.mmap):
            return item
        if self._newest_file is None or self._newest_file.free < item.nbytes:
            self._newest_file = _MappedFile()
            self._mappings.add(self._newest_file.mapping)
        return self._newest_file.append(item)


class _MappedFile:
    def __init__(self) -> None:
        with tempfile.TemporaryFile(buffering=0) as file:
            file.truncate(FILE_BYTES)
            self._descriptor = os.dup(file.fileno())
        finalize(self, os.close, self._descriptor)
        self.mapping, self.free = mmap.mmap(self._descriptor, FILE_BYTES), FILE_BYTES

    def append(self, array: Array) -> Array:
        start = FILE_BYTES - self.free
        # Not through the mapping, where a full disk would raise a signal and end the process.
        if os.pwrite(self._descriptor, array.tobytes(), start) < array.nbytes:
            raise OSError("the disk is full")
        self.free = (self.free - array.nbytes) // mmap.PAGESIZE * mmap.PAGESIZE
        return np.ndarray(array.shape, array.dtype, self.mapping, start)
