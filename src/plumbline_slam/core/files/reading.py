"""Files' bytes, and their text in whatever encoding an editor chose."""

import codecs
import re
import stat
from pathlib import Path

from plumbline_slam.core.errors import InputError

MEGABYTE = 2**20
MAX_DOCUMENT_BYTES = 16 * MEGABYTE
"""Size limit of a calibration or settings file. One with the corners of 300 views has 2 MB."""
TEXT_SAMPLE, MAX_CONTROL_CHARACTERS = 1024, 3
"""Number of leading characters checked, and the most control characters that text has there."""

# UTF-32's little-endian mark starts with UTF-16's, so it is tried first.
_MARKED_ENCODINGS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
# Our formats start with ASCII, so the zeros among the first four bytes tell an unmarked encoding.
_UNMARKED_ENCODINGS = {
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
}
_STRAY_BYTES = {0xDC00 + n: bytes([n]).decode("cp1252", "replace") for n in range(128, 256)}
"""Bytes that are not UTF-8, as `surrogateescape` leaves them, to Windows' form of Latin-1."""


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
    # A power cut leaves NULs at the end of a file, and DOS a Ctrl-Z.
    text = _decoded(read_bytes(path, max_bytes)).rstrip("\0\x1a")
    if len(re.findall("[\0-\b\x0e-\x1f]", text[:TEXT_SAMPLE])) > MAX_CONTROL_CHARACTERS:
        raise InputError(f"{path} is not a text file; is it the right one?")
    # Files that were joined have byte-order marks in the middle too.
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n")


def _decoded(raw: bytes) -> str:
    marked = (encoding for marks, encoding in _MARKED_ENCODINGS if raw.startswith(marks))
    unmarked = (wide for zeros, wide in _UNMARKED_ENCODINGS.items() if zeros == _zeros(raw))
    if encoding := next(marked, None) or next(unmarked, None):
        return raw.decode(encoding, "replace")
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode(errors="surrogateescape").translate(_STRAY_BYTES)


def _zeros(raw: bytes) -> tuple[bool, ...]:
    return tuple(byte == 0 for byte in raw[:4])
