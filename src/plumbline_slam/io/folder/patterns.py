"""Finding a folder's files by name or by pattern, whatever the case of their letters."""

import os
import re
import unicodedata
from pathlib import Path


class FolderIndex:
    """Lists each folder once, and only if a pattern leads into it. Hidden files are left out."""

    def __init__(self) -> None:
        self._listings: dict[tuple[Path, bool], list[str]] = {}
        self._by_folded_name: dict[Path, dict[str, list[str]]] = {}

    def find(self, root: Path, name: str) -> Path:
        """The file of this name; else the only one that Windows or macOS would open for it."""
        for part in Path(name).parts:
            like = [] if os.path.lexists(root / part) else self._folded(root).get(_fold(part), [])
            root /= like[0] if len(like) == 1 else part
        return root

    def folders(self, root: Path, pattern: str) -> list[Path]:
        """The folders below `root` that match a regular expression, or `..`, for each level."""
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

    def _folded(self, folder: Path) -> dict[str, list[str]]:
        if folder not in self._by_folded_name:
            names = self._by_folded_name[folder] = {}
            for name in self._names(folder, ".*", True) + self._names(folder, ".*", False):
                names.setdefault(_fold(name), []).append(name)
        return self._by_folded_name[folder]

    def _names(self, folder: Path, pattern: str, are_folders: bool) -> list[str]:
        if (folder, are_folders) not in self._listings:
            # A list may give a name that no file can have, for which `walk` would raise.
            levels = os.walk(folder) if os.path.lexists(folder) else iter(())
            _, folders, files = next(levels, ("", [], []))
            for kind, names in ((True, folders), (False, files)):
                self._listings[folder, kind] = sorted(n for n in names if not n.startswith("."))
        return list(
            filter(re.compile(pattern, re.I).fullmatch, self._listings[folder, are_folders])
        )


def _fold(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()
