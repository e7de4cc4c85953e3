"""Switching between mapping and localising, and loading and saving maps, while the stages run."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

from plumbline_slam import InputError, load_map
from plumbline_slam.core.files.results import digest_of
from plumbline_slam.live import switcher, switching_runner
from plumbline_slam.map.file.format import save_map
from plumbline_slam.map.grid.cells import cells_at, centres_of, values_at
from plumbline_slam.map.grid.file import save_grid
from plumbline_slam.map.grid.reading import load_grid
from plumbline_slam.pipeline.messages import KeyframeMessage, Lost, Pose
from plumbline_slam.pipeline.session_messages import MapFilePart
from scenes import mapped, pose_error
from station_network import FilingNetwork, map_store_in


@pytest.fixture(scope="module")
def first_run(room_frames, tmp_path_factory):
    file = tmp_path_factory.mktemp("stored") / "map.npz"
    save_map(file, mapped(room_frames[:24]).map)
    return file


@pytest.fixture
def file(first_run, tmp_path):
    return shutil.copy(first_run, tmp_path / "flat.npz")


@pytest.fixture
def on_two_disks(monkeypatch):
    """Tracking's host has none of mapping's files."""

    def digest(path):
        return digest_of(path) if path.name.startswith("tmp") else ""

    monkeypatch.setattr(switching_runner, "digest_of", digest)
    monkeypatch.setattr(switcher, "PART_BYTES", 2**16)


def set_mode(network, localize, path=""):
    return network.answer(network.switcher.set_mode(localize, str(path)))


def maps_in(folder):
    return sorted(path.name for path in folder.glob("*.npz"))


def assert_carried_over(network, frames, unswitched, limits, switches=()):
    """Every frame has a confirmed pose, within `limits` of that of a run with no switch.

    The frames at `switches` move as they do in that run.
    """
    poses = network.said(Pose)
    assert [pose.stamp for pose in poses] == [frame.stamp for frame in frames]
    assert not any(pose.is_guess for pose in poses)
    both = np.array([pose.map_from_camera for pose in poses]), unswitched.online.poses
    for k in switches:
        step_error = pose_error(*(np.linalg.inv(each[k - 1]) @ each[k] for each in both))
        assert (step_error < (0.03, 0.5)).all(), step_error
    errors = pose_error(*both)
    assert (errors.max(axis=0) < limits).all(), errors.max(axis=0)
    assert network.warnings == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mode", "scene", "stops", "limits"),
    [
        ("atlanta", "room", (24, 27, 44), (0.03, 1.0)),
        ("manhattan", "flat", (29, 32, 75), (0.05, 2.0)),
        ("particle", "flat", (29, 32, 75), (0.05, 2.0)),
        ("wall_floor", "halls", (50, 56, 100), (0.15, 2.0)),
    ],
)
def test_the_pose_carries_over_to_localising_and_back(
    request, tmp_path, mode, scene, stops, limits
):
    frames, capture = (request.getfixturevalue(f"{scene}_{each}") for each in ("frames", "capture"))
    network, file = FilingNetwork(capture, tmp_path, mode), tmp_path / "map.npz"
    network.play(frames[: stops[0]])
    made = len(network.said(KeyframeMessage))
    assert set_mode(network, True).endswith(f"with its grid; now localising in {file}")
    saved = load_map(file).keyframes
    network.play(frames[stops[0] : stops[1]])
    assert len(network.said(KeyframeMessage)) == made
    assert set_mode(network, True) == f"already localising in {file}"

    assert set_mode(network, False) == f"now extending {file}, which is saved as {file}"
    # The flat's wheels slip at frame 37, before a new session has a heading to mend that by.
    end = 37 if scene == "flat" else stops[2]
    network.play(frames[stops[1] : end])
    assert_carried_over(network, frames[:end], mapped(frames[:end], mode), limits, stops[:2])
    network.play(frames[end : stops[2]])
    network.keeper.close()
    extended = load_map(file).keyframes
    assert len(extended) > len(saved) > 1
    np.testing.assert_array_equal(extended.poses[: len(saved)], saved.poses)
    assert maps_in(tmp_path) == ["map.1.npz", "map.npz"]
    assert network.said(MapFilePart) == []


def test_a_hand_held_pose_moves_with_the_map_into_its_final_frame(
    room_capture, room_frames, tmp_path
):
    frames = [replace(f, odom_from_base=None, base_from_camera=None) for f in room_frames[:14]]
    tf = replace(room_capture.tf, odom_from_base=None, base_from_camera=None)
    network = FilingNetwork(replace(room_capture, tf=tf), tmp_path)
    network.play(frames[:13])
    set_mode(network, True)
    network.play(frames[13:])
    live, carried = (pose.map_from_camera for pose in network.said(Pose)[-2:])
    final = mapped(frames).trajectory.poses[-1]
    assert pose_error(live, final)[0] > 0.2
    assert (pose_error(carried, final) < (0.05, 2.0)).all()


@pytest.mark.slow
def test_chessboard_goes_on_localising_until_it_can_map_from_the_board(
    tour_capture, tour_frames, tmp_path
):
    there = list(tour_frames)
    period = there[1].stamp - there[0].stamp
    back = [replace(f, stamp=there[-1].stamp + k * period) for k, f in enumerate(there[::-1], 1)]
    network = FilingNetwork(tour_capture, tmp_path, "chessboard")
    network.play(there)
    made = len(network.said(KeyframeMessage))
    set_mode(network, True)
    network.play(back[:5])
    assert "once the board is in view" in set_mode(network, False)
    network.play(back[5:10])
    assert len(network.said(KeyframeMessage)) == made
    network.play(back[10:])
    poses = np.array([pose.map_from_camera for pose in network.said(Pose)])
    assert len(poses) == 2 * len(there)
    assert (pose_error(poses[: len(there)], poses[: len(there) - 1 : -1]) < (0.06, 2.0)).all()
    assert network.runners["mapping"].captures
    assert not network.runners["mapping"].is_unjoined


@pytest.mark.slow
@pytest.mark.usefixtures("on_two_disks")
def test_the_map_crosses_a_bad_link_once_while_the_poses_go_on(room_capture, room_frames, tmp_path):
    network = FilingNetwork(room_capture, tmp_path, faults=0.15)
    network.play(room_frames[:24])
    outcome = network.switcher.set_mode(True)
    with pytest.raises(InputError, match="under way"):
        network.switcher.new_map()
    network.play(room_frames[24:26])
    assert "now localising" in network.answer(outcome)
    network.play(room_frames[26:28])
    tracked, saved = network.runners["tracking"].stored.map, load_map(tmp_path / "map.npz")
    np.testing.assert_array_equal(tracked.keyframes.poses, saved.keyframes.poses)
    sent = len(network.said(MapFilePart))
    assert sent > 10
    assert "now extending" in set_mode(network, False)
    network.play(room_frames[28:30])
    assert len(network.said(MapFilePart)) == sent
    assert_carried_over(network, room_frames[:30], mapped(room_frames[:30]), (0.03, 1.0))


@pytest.mark.usefixtures("on_two_disks")
def test_a_link_that_breaks_ends_the_switch_and_not_the_run(room_capture, room_frames, tmp_path):
    network = FilingNetwork(room_capture, tmp_path)
    network.play(room_frames[:6])
    run, outcome = network.runners["tracking"].incarnation, network.switcher.set_mode(True)
    while not network.said(MapFilePart):
        network.idle(0.05)
    network.is_cut = True
    with pytest.raises(InputError, match="tracking has stopped answering"):
        network.answer(outcome)
    with pytest.raises(InputError, match="tracking node is silent, so nothing has changed"):
        set_mode(network, True)
    network.is_cut = False
    network.play(room_frames[6:12])
    network.idle(3.0)
    assert network.runners["tracking"].incarnation == run
    assert len(network.map().keyframes) == len(network.said(KeyframeMessage))


def test_what_cannot_be_done_is_refused_and_the_run_goes_on(room_capture, room_frames, file):
    folder, network = file.parent, FilingNetwork(room_capture, file.parent / "home")
    with pytest.raises(InputError, match="no map to localise in yet"):
        set_mode(network, True)
    network.play(room_frames[:3])
    incarnations = [runner.incarnation for runner in network.runners.values()]
    (folder / "cut.npz").write_bytes(file.read_bytes()[:-100])
    for path, words in [
        ("", "set the parameter load_path"),
        (folder / "absent.npz", "cannot read the map"),
        (folder / "cut.npz", "cut short"),
        (folder / "flat.yaml", "only a grid"),
        (__file__.replace("live/test_switching.py", "maps/particle_v4.npz"), "the particle mode"),
    ]:
        with pytest.raises(InputError, match=words):
            network.answer(network.switcher.load(str(path)))
    assert not (folder / "home").exists()
    network.map_store.save_path = str(file / "below a file.npz")
    with pytest.raises(InputError, match="cannot be saved, so nothing has changed"):
        set_mode(network, True, file)
    network.play(room_frames[3:8])
    assert [runner.incarnation for runner in network.runners.values()] == incarnations
    assert len(network.said(Pose)) == 8
    assert not network.runners["mapping"].is_muted


@pytest.mark.parametrize("name", ["flat.npz", "other.npz"])
def test_loading_saves_the_present_map_and_searches_in_the_other(
    room_capture, room_frames, file, name
):
    before, folder = file.read_bytes(), file.parent
    network = FilingNetwork(room_capture, folder, save_path=folder / name)
    network.play(room_frames[4:8])
    answer = network.answer(network.switcher.load(str(file)))
    assert f"now extending {file}, which is saved as {file}; the robot is being looked" in answer
    own = folder / ("flat.new.npz" if name == file.name else name)
    assert len(load_map(own).keyframes) == len(network.said(KeyframeMessage))
    assert file.read_bytes() == before
    network.sent.clear()
    network.play(room_frames[8:16])
    assert isinstance(network.said(Pose | Lost)[0], Lost)
    assert isinstance(network.said(Pose | Lost)[-1], Pose)

    network.start("mapping")
    network.idle(3.0)
    assert (network.runners["mapping"].stored.source, network.map_store.target) == (file, file)
    answer = network.answer(network.switcher.new_map())
    assert answer.endswith(f"now making a new map, which is saved as {folder / 'map.npz'}")
    assert not len(network.map().keyframes)
    assert file.read_bytes() == before


def draw_walls(file, grid_file):
    """Gives where they are."""
    grid = load_map(file).grid
    walls = centres_of(grid.cells == 0, grid)[::5]
    grid.cells[cells_at(grid, walls)] = 100
    save_grid(grid_file, grid)
    return walls


def served(network):
    return network.runners["mapping"].grid.of(network.map())


def test_a_copy_is_saved_while_localising_with_the_grid_as_it_is_edited(room_capture, file):
    network = FilingNetwork(room_capture, file.parent, map=file, localize=True)
    grid_file, copy = file.with_suffix(".yaml"), file.with_name("copy.npz")
    draw_walls(file, grid_file)
    network.idle(1.5)
    edited = load_grid(grid_file).cells
    np.testing.assert_array_equal(served(network).cells, edited)
    file.with_suffix(".pgm").write_bytes(b"P5 half written")
    network.idle(1.5)
    assert "its last usable version is served" in network.runners["mapping"].grid.note

    copy.write_text("another map")
    network.map_store.save_path = str(copy)
    assert "the earlier copy.npz is now copy.1.npz" in network.keeper.save().result()
    np.testing.assert_array_equal(load_map(copy).grid.cells, load_map(file).grid.cells)
    np.testing.assert_array_equal(load_grid(copy.with_suffix(".yaml")).cells, edited)
    assert map_store_in(file.parent, map=file, save_path=copy).unfinished() is None


@pytest.mark.slow
@pytest.mark.parametrize("name", ["flat.yaml", "keep out.yaml"])
def test_edits_outlast_an_extension_a_restart_and_a_switch(room_capture, room_frames, file, name):
    walls = draw_walls(file, file.with_name(name))
    named = {} if name == "flat.yaml" else {"grid_file": file.with_name(name)}
    network, area = FilingNetwork(room_capture, file.parent, map=file, **named), []

    def check(grid):
        assert (values_at(grid.cells, grid, walls) == 100).all()
        area.append((grid.cells == 0).sum())

    check(served(network))
    network.play(room_frames[8:40])
    network.keeper.save().result()
    network.start("mapping")
    network.idle(3.0)
    check(served(network))
    set_mode(network, True)
    check(served(network))
    check(load_grid(file.with_suffix(".yaml")))
    assert min(area[1:]) > 1.1 * area[0]
    measured = load_map(file).grid
    assert (values_at(measured.cells, measured, walls) == 0).all()


def test_a_named_grid_that_cannot_be_used_is_refused(room_capture, file):
    with pytest.raises(InputError, match=r"cannot read .*absent\.yaml"):
        FilingNetwork(room_capture, file.parent, map=file, grid_file=file.with_name("absent.yaml"))
    with pytest.raises(InputError, match="grid_file is a stored map's grid"):
        map_store_in(file.parent, grid_file="map.yaml")
