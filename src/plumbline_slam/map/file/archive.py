"""An `.npz` archive of plain arrays: written durably, and read without trusting its headers."""

import os
import threading
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from numpy.lib import format as npy

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.errors import InputError
from plumbline_slam.core.files.npy import NPY_FAULTS, read_npy
from plumbline_slam.core.files.writing import remove_abandoned, replacing, sync_folder

MAX_DEFLATED_BYTES = 20 * 2**20
"""Larger archives are not compressed: even the quickest deflation manages only some 40 MB/s."""
ALLOWED_BYTES = 64 * 2**20
MAX_INFLATION = 50
"""The arrays may take `ALLOWED_BYTES`, which holds the largest blank grid, and this many times
the file's size. Maps inflate by 2 to 4, and a zip bomb by 1000."""

_ZIP_MAGIC = b"PK\x03\x04"
_SUFFIX = ".npy"
# Python inflates the other methods with no bound on the output.
_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
_BAD_BYTES = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, *NPY_FAULTS)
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
        entry = self._entries[name]
        self._check_claim(entry.file_size)
        try:
            if entry.compress_type not in _METHODS:
                raise ValueError("it is neither stored nor deflated")
            with self._members.open(entry) as member:
                return read_npy(member, entry.file_size)
        except MemoryError as error:
            raise self._too_large() from error
        except _BAD_BYTES as error:
            cause = str(error) or "it ends early"
            raise InputError(f"{self._path} is damaged: array {name!r}: {cause}") from error

    def read_all(self) -> dict[str, Array]:
        self._check_claim(sum(entry.file_size for entry in self._entries.values()))
        return {name: self.read(name) for name in self._entries}

    def _check_claim(self, claimed: int) -> None:
        if claimed > ALLOWED_BYTES + MAX_INFLATION * self._file_bytes:
            raise InputError(
                f"{self._path} is damaged: it claims {claimed:,} bytes of arrays, which no map "
                f"of {self._file_bytes:,} bytes holds"
            )
        if claimed > os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"):
            raise self._too_large()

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
