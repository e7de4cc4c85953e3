"""Temporary plain copies of the bag files that cannot be read in place."""

import shutil
import sqlite3
from contextlib import ExitStack, closing
from pathlib import Path
from tempfile import TemporaryDirectory

from plumbline_slam.core.errors import InputError
from plumbline_slam.io.bag.unpacking import MAX_UNPACKED_BYTES, zstd

MAX_EXPANSION = 1000
"""Maximum compression ratio of a large compressed file. Camera images stay under ten."""
_PIECE = 2**16


def readable(file: Path, resources: ExitStack) -> Path:
    """The file itself, or a copy that lasts as long as `resources`."""
    log = file.with_name(f"{file.name}-wal")
    is_packed = file.suffix.lower() == ".zstd"
    if not (is_packed or (log.is_file() and log.stat().st_size)):
        return file
    folder = Path(resources.enter_context(TemporaryDirectory(prefix="plumbline-")))
    try:
        return _unpacked(file, folder) if is_packed else _with_log(file, log, folder)
    except (OSError, zstd.ZstdError) as error:
        raise InputError(f"cannot unpack {file} into {folder.parent}: {error}") from error


def _unpacked(file: Path, folder: Path) -> Path:
    """Decompress a file that rosbag2 compressed whole. A truncated one is salvaged later."""
    plain, size = folder / file.stem, file.stat().st_size
    with zstd.open(file) as packed, plain.open("wb") as target:
        try:
            while piece := packed.read1(_PIECE):
                target.write(piece)
                if target.tell() > max(MAX_UNPACKED_BYTES, MAX_EXPANSION * size):
                    raise InputError(
                        f"{file} unpacks to over {MAX_EXPANSION} times its size; "
                        "if it is sound, unpack it with `zstd -d` and give the result"
                    )
        except EOFError:
            if size and not target.tell():
                raise InputError(f"{file} is cut short before its first message") from None
        except zstd.ZstdError as error:
            # A wrong checksum shows only at the end, and does not say which bytes are wrong.
            if not target.tell() or "checksum" in str(error):
                raise
    return plain


def _with_log(file: Path, log: Path, folder: Path) -> Path:
    """Copy an interrupted recording's database, and merge its write-ahead log into the copy."""
    for each in (file, log):
        shutil.copyfile(each, folder / each.name)
    try:
        with closing(sqlite3.connect(folder / file.name)) as database:
            database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    except sqlite3.Error:
        return file
    return folder / file.name
