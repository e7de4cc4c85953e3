"""Files' bytes, and their text in whatever encoding an editor chose."""

import codecs
import json
import re
import stat
from pathlib import Path
from typing import Any

from plumbline_slam.core.errors import InputError

MEGABYTE = 2**20
MAX_DOCUMENT_BYTES = 16 * MEGABYTE
"""Size limit of a calibration or settings file. One with the corners of 300 views has 2 MB."""
TEXT_SAMPLE, MAX_CONTROL_CHARACTERS = 1024, 3
"""Number of leading characters checked, and the most control characters that text has there."""


def read_bytes(path: Path, max_bytes: int) -> bytes:
    """The whole of an ordinary file. A pipe or a device might never end."""
    try:
        status = path.stat()
        if stat.S_ISREG(status.st_mode) and status.st_size <= max_bytes:
            return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except ValueError as error:
        raise InputError(f"{str(path)!r} is not a file name") from error
    if stat.S_ISDIR(status.st_mode):
        raise InputError(f"{path} is a folder; name the file itself")
    if not stat.S_ISREG(status.st_mode):
        raise InputError(f"{path} is a pipe or a device; save what it gives to a file")
    raise InputError(
        f"{path} is too large: it has {status.st_size / MEGABYTE:.1f} MB, and the limit for "
        f"such a file is {max_bytes // MEGABYTE} MB; is it the right one?"
    )


def read_text(path: Path, max_bytes: int = MAX_DOCUMENT_BYTES) -> str:
    """The file's text with `\\n` line ends, from UTF-8, UTF-16, UTF-32 or Latin-1."""
    raw = read_bytes(path, max_bytes)
    # A power cut leaves NULs at the end of a file, and DOS a Ctrl-Z.
    text = raw.decode(json.detect_encoding(raw), errors=__name__).rstrip("\0\x1a")
    if len(re.findall("[\0-\b\x0e-\x1f]", text[:TEXT_SAMPLE])) > MAX_CONTROL_CHARACTERS:
        raise InputError(f"{path} is not a text file; is it the right one?")
    # Files that were joined have byte-order marks in the middle too.
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n")


def _as_windows_latin_1(fault: Any) -> tuple[str, int]:
    return fault.object[fault.start : fault.end].decode("cp1252", "replace"), fault.end


codecs.register_error(__name__, _as_windows_latin_1)
