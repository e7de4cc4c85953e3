import numpy as np
import pytest
import yaml

from plumbline_slam import InputError, load_map
from plumbline_slam.live.map_keeper import MapKeeper
from plumbline_slam.live.mapping_station import MappingStation
from plumbline_slam.modes import load_mode
from plumbline_slam.pipeline.messages import Keyframe


class Alone:
    """A host with nobody to hear it."""

    def send(self, item):
        pass


@pytest.fixture
def keyframes(room_messages):
    return [message for message in room_messages if isinstance(message, Keyframe)]


@pytest.fixture
def station(keyframes, room_capture):
    mode = load_mode("atlanta")
    station = MappingStation(mode, mode.settings(), Alone())
    station.work(keyframes[0], room_capture, 0.0)
    return station


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def test_a_map_replaces_its_own_saves_and_keeps_others(station, keyframes, room_capture, tmp_path):
    keeper, path = MapKeeper(station), tmp_path / "map.npz"
    path.write_bytes(b"from another run")
    assert keeper.save(path).endswith("the earlier map.npz is now map.1.npz")
    station.work(keyframes[1], room_capture, 0.0)
    assert keeper.save(path) == f"saved 2 keyframes as {path}, with its grid"
    assert names(tmp_path) == ["map.1.npz", "map.npz", "map.pgm", "map.yaml"]
    assert (tmp_path / "map.1.npz").read_bytes() == b"from another run"
    saved = load_map(path)
    assert saved.keyframes.stamps.tolist() == [keyframe.stamp for keyframe in keyframes[:2]]
    np.testing.assert_array_equal(saved.keyframes.poses, station.stage.snapshot().keyframes.poses)
    assert yaml.safe_load((tmp_path / "map.yaml").read_text())["image"] == "map.pgm"

    station.renew()
    station.work(keyframes[0], room_capture, 0.0)
    keeper.save(path)
    assert [len(load_map(tmp_path / name).keyframes) for name in ("map.npz", "map.2.npz")] == [1, 2]


@pytest.mark.parametrize(
    ("given", "stem"), [("", "map"), ("new/hall", "new/hall"), ("hall.v2", "hall.v2")]
)
def test_a_folder_or_a_bare_name_will_do(station, tmp_path, given, stem):
    MapKeeper(station).save(tmp_path / given)
    written = {path for path in tmp_path.rglob("*") if path.is_file()}
    assert written == {tmp_path / f"{stem}.{ending}" for ending in ("npz", "pgm", "yaml")}


def test_an_empty_map_is_refused_and_touches_nothing(station, tmp_path):
    (tmp_path / "map.npz").write_bytes(b"from another run")
    station.renew()
    with pytest.raises(InputError, match="no map to save"):
        MapKeeper(station).save(tmp_path)
    assert names(tmp_path) == ["map.npz"]


def test_a_folder_that_cannot_be_made_is_named(station, tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match=r"cannot make the folder .*file.*save_path"):
        MapKeeper(station).save(tmp_path / "file" / "map.npz")
