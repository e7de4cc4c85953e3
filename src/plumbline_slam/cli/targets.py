"""The single files that commands write."""

from pathlib import Path

from plumbline_slam.cli.console import say
from plumbline_slam.errors import InputError
from plumbline_slam.files import replacing, set_aside


def make_way(target: Path, flag: str) -> None:
    """Make the folder of `target`, which the user named with `flag`."""
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        if target.is_dir():
            raise InputError(f"{target} is a folder; give {flag} the name of a file")
    except OSError as error:
        raise InputError(f"cannot write {target}: {error.strerror}; change {flag}") from error


def write_keeping(target: Path, content: bytes) -> None:
    """Write the file. One with other content that is in the way is kept, and the user told."""
    with replacing(target) as scratch:
        scratch.write_bytes(content)
        is_same = target.is_file() and target.read_bytes() == content
        if not is_same and (kept := set_aside(target)):
            say(f"The earlier {target.name} is kept as {kept}")
