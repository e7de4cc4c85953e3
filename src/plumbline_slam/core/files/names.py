"""Finding files as Windows and macOS do, where a recording may have been made."""

import unicodedata
from pathlib import Path


class FileFinder:
    """Paths below one folder, whatever the case of their letters or the form of their accents."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._listings: dict[Path, dict[str, list[Path]]] = {}

    def find(self, name: str) -> Path:
        """The file of exactly this name; else the only one like it; else a path to nothing."""
        path = self.folder
        for part in Path(name).parts:
            like = [] if _exists(path / part) else self._listing(path).get(_folded(part), [])
            path = like[0] if len(like) == 1 else path / part
        return path

    def _listing(self, folder: Path) -> dict[str, list[Path]]:
        if folder not in self._listings:
            listing = self._listings[folder] = {}
            try:
                entries = list(folder.iterdir())
            except (OSError, ValueError):
                entries = []
            for entry in entries:
                listing.setdefault(_folded(entry.name), []).append(entry)
        return self._listings[folder]


def _exists(path: Path) -> bool:
    try:
        return path.exists()
    except OSError:
        return False


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()
