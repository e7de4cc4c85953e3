"""Finding a folder's files by regular expressions, one for each part of the path."""

import os
import re
from pathlib import Path


class FolderIndex:
    """Lists each folder once, and only if a pattern leads into it. Hidden files are left out."""

    def __init__(self) -> None:
        self._listings: dict[tuple[Path, bool], list[str]] = {}

    def folders(self, root: Path, pattern: str) -> list[Path]:
        """The folders below `root` that match `pattern`, ignoring case. `..` is the parent."""
        found = [root]
        for part in filter(None, pattern.split("/")):
            if part == "..":
                found = [each.resolve().parent for each in found]
            else:
                found = [each / name for each in found for name in self._names(each, part, True)]
        return found

    def files(self, root: Path, pattern: str) -> list[list[Path]]:
        """The files that fit `pattern`, in a list for each folder that has any."""
        folders, _, name = pattern.rpartition("/")
        lists = (
            [folder / each for each in self._names(folder, name, False)]
            for folder in self.folders(root, folders)
        )
        return [files for files in lists if files]

    def _names(self, folder: Path, pattern: str, are_folders: bool) -> list[str]:
        if (folder, are_folders) not in self._listings:
            _, folders, files = next(os.walk(folder), ("", [], []))
            for kind, names in ((True, folders), (False, files)):
                self._listings[folder, kind] = sorted(n for n in names if not n.startswith("."))
        return list(
            filter(re.compile(pattern, re.I).fullmatch, self._listings[folder, are_folders])
        )
