"""Writing a running map to disk."""

from pathlib import Path

from plumbline_slam.errors import InputError
from plumbline_slam.files import set_aside
from plumbline_slam.live.mapping_station import MappingStation
from plumbline_slam.maps.grid_file import save_grid
from plumbline_slam.maps.map_file import save_map


class MapKeeper:
    """A map replaces its own earlier saves. Any other file of its name is set aside."""

    def __init__(self, station: MappingStation) -> None:
        self._station = station
        self._owners: dict[Path, int] = {}

    def save(self, path: Path) -> str:
        """Optimise and save the map, on the station's thread. Returns what to tell the user."""
        station = self._station
        if not station.captures:
            raise InputError("there is no map to save: no keyframe has reached mapping")
        if path.is_dir():
            path = path / "map.npz"
        elif path.suffix.lower() != ".npz":
            path = path.with_name(f"{path.name}.npz")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"cannot make the folder {path.parent}: {error.strerror}; change save_path"
            ) from error
        station.stage.optimise()
        station.changes += 1
        snapshot = station.stage.snapshot()
        kept = None if self._owners.get(path) == station.life else set_aside(path)
        save_map(path, snapshot)
        self._owners[path] = station.life
        save_grid(path.with_suffix(".yaml"), snapshot.grid)
        earlier = f"; the earlier {path.name} is now {kept.name}" if kept else ""
        return f"saved {len(snapshot.keyframes)} keyframes as {path}, with its grid{earlier}"
