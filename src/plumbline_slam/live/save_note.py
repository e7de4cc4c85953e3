"""The hidden file beside a saved map that says which run wrote it, and whether that run ended."""

from pathlib import Path

from pydantic import BaseModel, ValidationError

from plumbline_slam.core.files import replacing


class SaveNote(BaseModel, frozen=True):
    run: int = 0
    """Incarnation of the tracking stage whose keyframes were saved. Zero: there is no note."""
    keyframes: int = 0
    """Number of that incarnation's keyframes in the save."""
    given: str = ""
    """The file that the run's parameter `map` named."""
    base: str = ""
    """Current path of the map that the run extends."""
    is_finished: bool = True


def read_note(map_file: Path) -> SaveNote:
    """A map with no readable note is another run's, and finished."""
    try:
        if map_file.is_file():
            return SaveNote.model_validate_json(_note_file(map_file).read_bytes())
    except (OSError, ValidationError):
        pass
    return SaveNote()


def write_note(map_file: Path, note: SaveNote) -> None:
    with replacing(_note_file(map_file)) as scratch:
        scratch.write_text(note.model_dump_json(), encoding="utf-8")


def drop_note(map_file: Path) -> None:
    _note_file(map_file).unlink(missing_ok=True)


def _note_file(map_file: Path) -> Path:
    return map_file.with_name(f".{map_file.name}.json")
