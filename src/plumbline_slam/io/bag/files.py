"""Which files make up a bag."""

import re
from pathlib import Path

from plumbline_slam.core.errors import InputError
from plumbline_slam.core.files import read_yaml

_BAG_FILE = re.compile(
    r"(?P<stem>.+?)(?:_(?P<part>\d+))?\.(?P<storage>bag|mcap|db3)(?:\.active|\.zstd)?", re.I
)


def storage_of(file: Path) -> str:
    """`bag`, `mcap` or `db3`, or empty if the name is not that of a bag's file."""
    match = _BAG_FILE.fullmatch(file.name)
    return match["storage"].lower() if match else ""


def bag_files(path: Path) -> list[Path]:
    """The files of the bag at `path` in the order they were recorded; none if it is not a bag.

    The files are found by name, since a recorder that is cut off writes no metadata.yaml.
    """
    if not path.is_dir():
        return [path] if storage_of(path) else []
    # Hidden files are other programs' leftovers. A file wins over its half-written .zstd copy.
    names = {file.name for file in path.glob("[!.]*") if file.is_file()}
    names -= {f"{name}.zstd" for name in names}
    matches = [match for name in sorted(names) if (match := _BAG_FILE.fullmatch(name))]
    if not matches and "metadata.yaml" in names:
        raise InputError(f"{path} has a metadata.yaml but no .mcap or .db3 file; copy it whole")
    # ROS 1 puts the time at which each part was begun into its name.
    stems = {re.sub(r"\d{4}(-\d\d){5}", "", match["stem"]) for match in matches}
    parts = {match["part"] for match in matches} - {None}
    if len(matches) > 1 and (len(stems) > 1 or len(parts) < len(matches)):
        listed = ", ".join(match[0] for match in matches)
        raise InputError(f"{path} holds several bags ({listed}); give one of them")
    return [path / match[0] for match in sorted(matches, key=lambda each: int(each["part"] or 0))]


def missing_files(folder: Path) -> list[str]:
    """The files that the folder's metadata.yaml lists and that are not there."""
    try:
        information = read_yaml(folder / "metadata.yaml")["rosbag2_bagfile_information"]
        names = [Path(name).name for name in information["relative_file_paths"]]
    except (InputError, KeyError, TypeError):
        return []
    # The first versions of rosbag2 listed files without their extension.
    return [name for name in names if storage_of(Path(name)) and not (folder / name).exists()]
