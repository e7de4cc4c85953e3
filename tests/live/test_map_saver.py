import copy
import resource
from threading import Event

import numpy as np
import pytest
import yaml

from plumbline_slam import InputError, load_map
from plumbline_slam.live import map_saver
from plumbline_slam.live.map_saver import MapSaver
from plumbline_slam.live.mapping_runner import MappingRunner
from plumbline_slam.modes import load_mode
from plumbline_slam.modes.atlanta.messages import Keyframe
from plumbline_slam.modes.manhattan.messages import LineKeyframe
from station_network import map_store_in


class Alone:
    """A host with nobody to hear it."""

    def send(self, item):
        pass


@pytest.fixture
def keyframes(room_messages):
    return [message for message in room_messages if isinstance(message, Keyframe)]


@pytest.fixture
def runner(keyframes, room_capture):
    mode = load_mode("atlanta")
    runner = MappingRunner(mode, mode.settings(), Alone())
    runner.work(keyframes[0], room_capture, 0.0)
    return runner


def names(folder):
    return sorted(path.name for path in folder.glob("[!.]*"))


def test_a_map_replaces_its_own_saves_and_keeps_others(runner, keyframes, room_capture, tmp_path):
    keeper, path = MapSaver(runner, map_store_in(tmp_path)), tmp_path / "map.npz"
    path.write_bytes(b"from another run")
    assert keeper.save().result().endswith("the earlier map.npz is now map.1.npz")
    runner.work(keyframes[1], room_capture, 0.0)
    assert keeper.save().result() == f"saved 2 keyframes as {path}, with its grid"
    assert names(tmp_path) == ["map.1.npz", "map.npz", "map.pgm", "map.yaml"]
    assert (tmp_path / "map.1.npz").read_bytes() == b"from another run"
    saved = load_map(path)
    assert saved.keyframes.stamps.tolist() == [keyframe.stamp for keyframe in keyframes[:2]]
    np.testing.assert_array_equal(saved.keyframes.poses, runner.stage.snapshot().keyframes.poses)
    assert yaml.safe_load((tmp_path / "map.yaml").read_text())["image"] == "map.pgm"

    runner.renew()
    runner.work(keyframes[0], room_capture, 0.0)
    keeper.save().result()
    assert [len(load_map(tmp_path / name).keyframes) for name in ("map.npz", "map.2.npz")] == [1, 2]


@pytest.mark.parametrize(
    ("given", "stem"), [("", "map"), ("new/hall", "new/hall"), ("hall.v2", "hall.v2")]
)
def test_a_folder_or_a_bare_name_will_do(runner, tmp_path, given, stem):
    MapSaver(runner, map_store_in(tmp_path / "home", save_path=tmp_path / given)).save().result()
    written = {path for path in tmp_path.rglob("[!.]*") if path.is_file()}
    assert written == {tmp_path / f"{stem}.{ending}" for ending in ("npz", "pgm", "yaml")}


def test_an_empty_map_is_refused_and_touches_nothing(runner, tmp_path):
    (tmp_path / "map.npz").write_bytes(b"from another run")
    runner.renew()
    keeper = MapSaver(runner, map_store_in(tmp_path))
    with pytest.raises(InputError, match="no map to save"):
        keeper.save()
    assert [keeper.save_if_due(now) for now in (0.0, 1e6)] == [None, None]
    assert keeper.close() == ""
    assert [path.name for path in tmp_path.iterdir()] == ["map.npz"]


def test_a_folder_that_cannot_be_made_is_named_and_the_last_save_goes_home(runner, tmp_path):
    (tmp_path / "file").touch()
    keeper = MapSaver(runner, map_store_in(tmp_path / "home", save_path=tmp_path / "file" / "hall"))
    with pytest.raises(InputError, match=r"cannot make the folder .*file.*save_path"):
        keeper.save().result()
    assert f"instead, saved 1 keyframes as {tmp_path / 'home' / 'hall.npz'}" in keeper.close()
    assert len(load_map(tmp_path / "home" / "hall.npz").keyframes) == 1


def test_a_save_that_fails_midway_leaves_the_earlier_map_in_place(runner, tmp_path, monkeypatch):
    def fill_the_disk(path, _):
        path.write_bytes(b"half a map")
        raise OSError(28, "No space left on device")

    (tmp_path / "map.npz").write_bytes(b"from another run")
    monkeypatch.setattr(map_saver, "save_map", fill_the_disk)
    with pytest.raises(InputError, match="No space left"):
        MapSaver(runner, map_store_in(tmp_path)).save().result()
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"from another run"]


def test_a_full_disk_costs_no_save_and_the_next_one_works(
    runner, keyframes, room_capture, tmp_path
):
    keeper, usual = (
        MapSaver(runner, map_store_in(tmp_path)),
        resource.getrlimit(resource.RLIMIT_FSIZE),
    )
    keeper.save().result()
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    runner.work(keyframes[1], room_capture, 0.0)
    runner.stage.optimise()  # Any kernel is compiled, and cached, before the disk fills.
    resource.setrlimit(resource.RLIMIT_FSIZE, (2000, usual[1]))
    try:
        with pytest.raises(InputError, match=r"cannot write .*map\.npz"):
            keeper.save().result()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
    assert keeper.close() == f"saved 2 keyframes as {tmp_path / 'map.npz'}, with its grid"


def test_a_file_that_only_shares_the_grids_name_is_kept(runner, tmp_path):
    (tmp_path / "robot.yaml").write_text("wheels: 2")
    keeper = MapSaver(runner, map_store_in(tmp_path, save_path=tmp_path / "robot"))
    assert keeper.save().result().endswith("the earlier robot.yaml is now robot.1.yaml")
    keeper.save().result()
    assert names(tmp_path) == ["robot.1.yaml", "robot.npz", "robot.pgm", "robot.yaml"]
    assert (tmp_path / "robot.1.yaml").read_text() == "wheels: 2"


def test_a_grid_that_is_edited_between_two_saves_is_kept_with_its_origin(runner, tmp_path):
    keeper = MapSaver(runner, map_store_in(tmp_path))
    keeper.save().result()
    (tmp_path / "map.pgm").write_text("with keep-out zones")
    assert keeper.save().result().endswith("the earlier map.pgm is now map.1/map.pgm")
    keeper.close()
    assert names(tmp_path) == ["map.1", "map.npz", "map.pgm", "map.yaml"]
    assert names(tmp_path / "map.1") == ["map.pgm", "map.yaml"]
    assert (tmp_path / "map.1" / "map.pgm").read_text() == "with keep-out zones"


def test_a_timed_save_waits_for_a_change_and_its_period(
    runner, keyframes, room_capture, tmp_path, monkeypatch
):
    monkeypatch.setattr(runner.stage, "optimise", lambda: pytest.fail("it optimised"))
    keeper = MapSaver(runner, map_store_in(tmp_path, save_period=1000))
    assert [keeper.save_if_due(now) for now in (0.0, 999.0)] == [None, None]
    assert "saved 1 keyframes" in keeper.save_if_due(1000.0).result()
    assert [keeper.save_if_due(now) for now in (1001.0, 5000.0)] == [None, None]
    runner.work(keyframes[1], room_capture, 0.0)
    assert keeper.save_if_due(5001.0) is None
    assert "saved 2 keyframes" in keeper.save_if_due(6001.0).result()


def test_saving_unasked_can_be_turned_off(runner, tmp_path):
    keeper = MapSaver(runner, map_store_in(tmp_path, save_period=0, save_at_shutdown=False))
    assert [keeper.save_if_due(0.0), keeper.save_if_due(1e6), keeper.close()] == [None, None, ""]
    assert not any(tmp_path.iterdir())


def test_mapping_goes_on_while_its_snapshot_is_written(
    flat_messages, flat_capture, tmp_path, monkeypatch
):
    def slow_disk(path, slam_map, write=map_saver.save_map):
        assert may_write.wait(60)
        write(path, slam_map)

    may_write, mode = Event(), load_mode("manhattan")
    monkeypatch.setattr(map_saver, "save_map", slow_disk)
    runner = MappingRunner(mode, mode.settings(), Alone())
    keyframes = [message for message in flat_messages if isinstance(message, LineKeyframe)]
    for keyframe in keyframes[:10]:
        runner.work(keyframe, flat_capture, 0.0)
    keeper = MapSaver(runner, map_store_in(tmp_path, "manhattan"))
    writing, then = keeper.save(), copy.deepcopy(runner.stage.snapshot())
    for keyframe in keyframes[10:14]:
        runner.work(keyframe, flat_capture, 0.0)
    assert [keeper.save_if_due(now) for now in (0.0, 1e6)] == [None, None], "saves do not pile up"
    may_write.set()
    writing.result()
    saved = load_map(tmp_path / "map.npz")
    np.testing.assert_array_equal(saved.keyframes.poses, then.keyframes.poses)
    np.testing.assert_equal(dict(saved.mode_arrays), dict(then.mode_arrays))
