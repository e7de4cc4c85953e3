"""An `.npz` archive of plain arrays: written durably, and read without trusting its headers."""

import math
import os
import threading
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from tokenize import TokenError
from typing import IO

import numpy as np
from numpy.lib import format as npy

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.errors import InputError
from plumbline_slam.core.files.writing import remove_abandoned, replacing, sync_folder

MAX_DEFLATED_BYTES = 20 * 2**20
"""Larger archives are not compressed: even the quickest deflation manages only some 40 MB/s."""
ALLOWED_BYTES = 64 * 2**20
MAX_INFLATION = 50
"""The arrays may take `ALLOWED_BYTES`, which holds the largest blank grid, and this many times
the file's size. Maps inflate by 2 to 4, and a zip bomb by 1000."""
MAX_EMPTY_EXTENT = 2**24
"""Maximum product of an empty array's non-zero sides. They cost no bytes, but size later work."""
PLAIN_KINDS = "biufcU"
"""NumPy's letters for booleans, numbers and text."""

_ZIP_MAGIC = b"PK\x03\x04"
_SUFFIX = ".npy"
# Python inflates the other methods with no bound on the output.
_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
# What zipfile, zlib and NumPy's parser of headers raise on bad bytes.
_BAD_BYTES = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    OSError,
    OverflowError,
    RuntimeError,
    SyntaxError,
    TokenError,
    TypeError,
    ValueError,
)
# The threads of one process would share a scratch file.
_WRITING = threading.Lock()


def write_archive(path: Path, arrays: Mapping[str, Array]) -> None:
    """Replace the file in one step, and return once the disk has it."""
    is_small = sum(array.nbytes for array in arrays.values()) <= MAX_DEFLATED_BYTES
    method = zipfile.ZIP_DEFLATED if is_small else zipfile.ZIP_STORED
    remove_abandoned(path)
    with _WRITING, replacing(path) as scratch, scratch.open("wb") as file:
        with zipfile.ZipFile(file, "w", method, compresslevel=1) as archive:
            for name, array in arrays.items():
                with archive.open(name + _SUFFIX, "w", force_zip64=True) as member:
                    npy.write_array(member, array, allow_pickle=False)
        file.flush()
        os.fsync(file.fileno())
    sync_folder(path.parent)


class Archive:
    """An open archive. Allocations are bounded by the file's size."""

    def __init__(self, path: Path, members: zipfile.ZipFile, file_bytes: int) -> None:
        self._path, self._members, self._file_bytes = path, members, file_bytes
        self._entries = {
            entry.filename.removesuffix(_SUFFIX): entry
            for entry in members.infolist()
            if entry.filename.endswith(_SUFFIX)
        }

    def __contains__(self, name: str) -> bool:
        return name in self._entries

    def read(self, name: str) -> Array:
        """One array, contiguous and in this machine's byte order."""
        self._check_claim(self._entries[name].file_size)
        self._check_header(name)
        return self._loaded(name)

    def read_all(self) -> dict[str, Array]:
        """Every array, once every header has been checked."""
        self._check_claim(sum(entry.file_size for entry in self._entries.values()))
        for name in self._entries:
            self._check_header(name)
        return {name: self._loaded(name) for name in self._entries}

    def _check_claim(self, claimed: int) -> None:
        if claimed > ALLOWED_BYTES + MAX_INFLATION * self._file_bytes:
            raise InputError(
                f"{self._path} is damaged: it claims {claimed:,} bytes of arrays, which no map "
                f"of {self._file_bytes:,} bytes holds"
            )
        if claimed > os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"):
            raise self._too_large()

    def _check_header(self, name: str) -> None:
        with self._member(name) as member:
            # NumPy writes later versions only for headers that no plain array needs.
            if npy.read_magic(member) != (1, 0):
                raise ValueError("its header is not that of a plain array")
            shape, _, dtype = npy.read_array_header_1_0(member)
            if dtype.kind not in PLAIN_KINDS or not dtype.itemsize:
                raise ValueError("it holds neither numbers nor text")
            held = self._entries[name].file_size - member.tell()
            if min(shape, default=0) < 0 or math.prod(shape) * dtype.itemsize != held:
                raise ValueError(f"its header claims the shape {shape}, but it has {held:,} bytes")
            if not held and math.prod(filter(None, shape)) > MAX_EMPTY_EXTENT:
                raise ValueError(f"its header claims the shape {shape}")

    def _loaded(self, name: str) -> Array:
        with self._member(name) as member:
            array = npy.read_array(member, allow_pickle=False)
            return np.asarray(array, array.dtype.newbyteorder("="), order="C")

    @contextmanager
    def _member(self, name: str) -> Iterator[IO[bytes]]:
        entry = self._entries[name]
        try:
            if entry.compress_type not in _METHODS:
                raise ValueError("it is neither stored nor deflated")
            with self._members.open(entry) as member:
                yield member
        except MemoryError as error:
            raise self._too_large() from error
        except _BAD_BYTES as error:
            cause = str(error) or "it ends early"
            raise InputError(f"{self._path} is damaged: array {name!r}: {cause}") from error

    def _too_large(self) -> InputError:
        return InputError(f"{self._path} does not fit in this machine's memory")


@contextmanager
def open_archive(path: Path, expected: str) -> Iterator[Archive]:
    """`expected` says what the file should be, for the message if it is no archive at all."""
    try:
        # Opening a pipe would wait for ever.
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not {expected}: it is not a file")
        with path.open("rb") as file:
            if not _ZIP_MAGIC.startswith(file.read(len(_ZIP_MAGIC))):
                raise InputError(f"{path} is not {expected}: it is not an .npz archive")
            size = os.fstat(file.fileno()).st_size
            try:
                members = zipfile.ZipFile(file)
            except _BAD_BYTES as error:
                raise InputError(
                    f"{path} is cut short, or damaged at its end: its {size:,} bytes hold no "
                    "whole list of arrays; copy it again"
                ) from error
            with members:
                yield Archive(path, members, size)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from error
