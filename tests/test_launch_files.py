"""What the launch files start, and the files in config/ that they pass. Needs no ROS."""

import pkgutil
from itertools import pairwise
from pathlib import Path
from xml.etree import ElementTree

import pytest
import yaml

from launch_reader import SHARE, LaunchedNode, LaunchError, nodes
from manual import spans, table
from plumbline_slam import modes
from plumbline_slam.cli.overrides import run_settings
from plumbline_slam.core.settings import described, flattened
from plumbline_slam.live.launch_arguments import with_launch_arguments
from plumbline_slam.live.settings import NodeSettings

MODES = [module.name for module in pkgutil.iter_modules(modes.__path__) if module.ispkg]
TOPICS = ["image", "depth", "camera_info", "odom", "range", "scan", "tf", "tf_static"]
NOT_PLAYED = ["depth_camera_info", "visual_odom"]
TOPICS += NOT_PLAYED
STAGES = ["structure", "tracking", "mapping", "loop_closing"]
PROFILE_VARIABLE = "FASTRTPS_DEFAULT_PROFILES_FILE"


@pytest.fixture(params=MODES)
def mode(request):
    return request.param


@pytest.fixture
def launch(mode):
    def by_executable(**arguments: str) -> dict[str, LaunchedNode]:
        launched = nodes(SHARE / "launch" / f"{mode}.launch.xml", **arguments)
        named = {node.executable: node for node in launched}
        assert len(named) == len(launched), "an executable starts twice"
        named.pop("pilot", None)  # It has a test of its own.
        return named

    return by_executable


def values_after(flag: str, node: LaunchedNode) -> list[str]:
    return [value for before, value in pairwise(node.arguments) if before == flag]


def remappings(node: LaunchedNode) -> dict[str, str]:
    return dict(rule.split(":=") for rule in values_after("-r", node))


def file_parameters(file: Path) -> dict:
    return flattened(yaml.safe_load(file.read_text())["/**"]["ros__parameters"])


def parameters(node: LaunchedNode) -> dict:
    merged = {}
    for file in values_after("--params-file", node):
        merged |= file_parameters(Path(file))
    return with_launch_arguments(merged, NodeSettings)


@pytest.mark.parametrize(
    ("arguments", "executables"),
    [
        ({}, ["slam"]),
        ({"composed": "false"}, STAGES),
        ({"composed": "False"}, STAGES),
        ({"host": "robot"}, STAGES[:2]),
        ({"host": "robot", "composed": "false"}, STAGES[:2]),
        ({"host": "workstation"}, STAGES[2:]),
        ({"bag": "recording", "rviz": "true"}, ["slam", "play", "rviz2"]),
    ],
)
def test_arguments_choose_the_processes(launch, arguments, executables):
    assert list(launch(**arguments)) == executables


def test_the_pilot_starts_on_the_vehicle_and_shares_its_arguments():
    def started(**arguments):
        launched = nodes(SHARE / "launch/wall_floor.launch.xml", **arguments)
        return {node.executable: node for node in launched}

    assert list(started()) == ["slam", "pilot"]
    assert list(started(pilot="false")) == ["slam"]
    assert list(started(host="robot")) == [*STAGES[:2], "pilot"]
    assert list(started(host="workstation", drone="true")) == STAGES[2:]
    flying = started(drone="true", seed="3", namespace="left", cmd_vel="go", odom="/flow")
    for name in ("pilot", "drone"):
        assert remappings(flying[name]) == {"__ns": "/left", "cmd_vel": "go", "odom": "/flow"}
        assert parameters(flying[name])["pilot.max_speed"] == 0.6
    assert parameters(flying["drone"])["seed"] == 3


def test_an_unknown_host_is_refused(launch):
    with pytest.raises(LaunchError, match="host must be one of"):
        launch(host="laptop")


def test_only_the_nodes_that_can_rejoin_respawn(launch):
    launched = launch(composed="false", bag="recording", rviz="true") | launch()
    assert {name for name, node in launched.items() if node.respawn} == {"mapping", "loop_closing"}


def test_the_defaults(launch, mode):
    slam = launch()["slam"]
    from_file = file_parameters(SHARE / "config" / f"{mode}.yaml")
    given = {"mode": mode, "map": "", "localize": False, "autostart": True, "use_sim_time": False}
    assert parameters(slam) == from_file | given
    assert remappings(slam) == {"__ns": "/"} | {topic: topic for topic in TOPICS}


@pytest.mark.parametrize("composed", ["true", "false"])
def test_the_namespace_and_topics_reach_every_node(launch, composed):
    topics = {topic: f"/driver/{topic}" for topic in TOPICS}
    launched = launch(composed=composed, namespace="left", bag="recording", rviz="true", **topics)
    assert remappings(launched.pop("rviz2")) == {
        "__ns": "/left",
        "/tf": "/driver/tf",
        "/tf_static": "/driver/tf_static",
    }
    played = {topic: name for topic, name in topics.items() if topic not in NOT_PLAYED}
    assert remappings(launched.pop("play")) == {"__ns": "/left"} | played, "it registers depth"
    assert [remappings(node) for node in launched.values()] == len(launched) * [
        {"__ns": "/left"} | topics
    ]


@pytest.mark.parametrize("composed", ["true", "false"])
@pytest.mark.parametrize("file", ["2024", "/my maps/Ann's: #1.npz"])
def test_the_stored_map_reaches_every_node_as_text(launch, composed, file):
    launched = launch(composed=composed, map=file, localize="true").values()
    assert {(parameters(n)["map"], parameters(n)["localize"]) for n in launched} == {(file, True)}


@pytest.mark.parametrize("camera", ["realsense", "gazebo"])
def test_the_camera_reaches_the_nodes_and_a_simulator_brings_its_clock(launch, camera):
    given = parameters(launch(camera=camera)["slam"])
    assert (given["camera"], given["use_sim_time"]) == (camera, camera == "gazebo")
    assert parameters(launch(camera=camera, use_sim_time="false")["slam"])["use_sim_time"] is False
    assert parameters(launch(camera=camera, bag="recording")["slam"])["camera"] == "none"


def test_a_bag_turns_simulated_time_on_unless_told_otherwise(launch):
    replay = launch(bag="recording", rviz="true")
    assert parameters(replay["slam"])["use_sim_time"] is True
    assert parameters(replay["rviz2"])["use_sim_time"] is True
    assert "use_sim_time" not in parameters(replay["play"]), "it would wait for its own clock"
    told = launch(bag="recording", use_sim_time="false")
    assert parameters(told["slam"])["use_sim_time"] is False


@pytest.mark.parametrize("bag", ["2024", "true", '/my bags/Ann\'s "best": #1 $(var mode)'])
def test_the_player_gets_typed_parameters_and_its_path_as_text(launch, bag):
    given = parameters(launch(bag=bag, rate="2", loop="true")["play"])
    assert [repr(given[name]) for name in ("bag", "rate", "loop")] == [repr(bag), "2.0", "True"]


def test_a_users_file_reaches_every_node_and_arguments_override_it(launch, tmp_path):
    file = tmp_path / "Ann's robot: 2.yaml"
    file.write_text("/**: {ros__parameters: {map_frame: world, autostart: true}}")
    launched = launch(params_file=str(file), composed="false", bag="recording", autostart="false")
    assert {parameters(node)["map_frame"] for node in launched.values()} == {"world"}
    assert {parameters(launched[stage])["autostart"] for stage in STAGES} == {False}


@pytest.mark.parametrize("given", ["", "2024", "/my maps/Ann's: #1.npz"])
def test_save_path_overrides_the_users_file_only_when_it_is_given(launch, tmp_path, given):
    file = tmp_path / "robot.yaml"
    file.write_text("/**: {ros__parameters: {save_path: /maps/home.npz}}")
    launched = launch(params_file=str(file), composed="false", save_path=given).values()
    assert {parameters(node)["save_path"] for node in launched} == {given or "/maps/home.npz"}


def test_our_dds_profile_is_used_unless_the_user_has_one(launch, monkeypatch):
    def profiles() -> set[str]:
        launched = launch(composed="false", bag="recording", rviz="true")
        return {node.environment[PROFILE_VARIABLE] for node in launched.values()}

    monkeypatch.delenv(PROFILE_VARIABLE, raising=False)
    monkeypatch.delenv("FASTDDS_DEFAULT_PROFILES_FILE", raising=False)
    (ours,) = profiles()
    assert Path(ours).samefile(SHARE / "config/fastdds.xml")
    monkeypatch.setenv("FASTDDS_DEFAULT_PROFILES_FILE", "/etc/kilted.xml")
    assert profiles() == {"/etc/kilted.xml"}
    monkeypatch.setenv(PROFILE_VARIABLE, "/etc/my robot.xml")
    assert profiles() == {"/etc/my robot.xml"}


def test_a_driver_gets_the_dds_profile_and_none_of_our_defaults(launch, tmp_path, monkeypatch):
    driver = tmp_path / "driver.launch.xml"
    driver.write_text(
        '<launch><arg name="namespace" default="camera"/>'
        '<node pkg="maker" exec="driver" namespace="$(var namespace)"/></launch>'
    )
    monkeypatch.delenv(PROFILE_VARIABLE, raising=False)
    launched = launch(driver=str(driver))
    assert Path(launched["driver"].environment[PROFILE_VARIABLE]) == SHARE / "config/fastdds.xml"
    assert [remappings(launched[name])["__ns"] for name in ("driver", "slam")] == ["/camera", "/"]
    monkeypatch.setenv("FASTDDS_DEFAULT_PROFILES_FILE", "/etc/kilted.xml")
    assert launch(driver=str(driver))["driver"].environment[PROFILE_VARIABLE] == "/etc/kilted.xml"


def test_the_parameter_file_holds_only_settings_at_their_defaults(mode):
    defaults = dict(described(run_settings(modes.load_mode(mode))))
    written = file_parameters(SHARE / "config" / f"{mode}.yaml")
    assert written
    # By repr, since ROS tells 9 from 9.0.
    assert {name: repr(value) for name, value in written.items()} == {
        name: repr(defaults[name].default) for name in written
    }


def test_the_nav2_example_sees_the_obstacles_that_the_grid_does():
    grid = file_parameters(SHARE / "config/atlanta.yaml")
    nav2 = flattened(yaml.safe_load((SHARE / "config/nav2.yaml").read_text()))

    def values(*endings: str) -> set[float]:
        return {value for name, value in nav2.items() if name.endswith(endings)}

    assert values(".resolution") == {grid["grid.resolution"]}
    assert values(".min_obstacle_height", ".min_height") == {grid["grid.min_height"]}
    assert values(".max_obstacle_height", ".max_height") == {grid["grid.max_height"]}


@pytest.mark.parametrize("name", ["nav2", "nav2_one_camera"])
def test_no_nav2_example_leaves_the_collision_monitor_waiting_for_a_laser(name):
    changes = yaml.safe_load((SHARE / f"config/{name}.yaml").read_text())
    stock = {"observation_sources": ["scan"], "scan": {"enabled": True}}
    monitor = stock | changes["collision_monitor"]["ros__parameters"]
    assert "scan" not in monitor["observation_sources"] or not monitor["scan"]["enabled"]


def test_a_file_that_includes_ours_keeps_its_own_variables(mode, tmp_path):
    file = tmp_path / "robot.launch.xml"
    file.write_text(f"""<launch>
      <include file="$(find-pkg-share plumbline_slam)/launch/{mode}.launch.xml"/>
      <arg name="mode" default="eco"/>
      <arg name="params_file" default="nav2.yaml"/>
      <node pkg="robot" exec="driver" args="$(var mode) $(var params_file)"/>
    </launch>""")
    assert nodes(file)[-1].arguments[:2] == ["eco", "nav2.yaml"]


def test_the_manual_lists_every_argument():
    declared = ElementTree.parse(SHARE / "launch/slam.launch.xml").findall("group/arg")
    listed = [name for row in table("reference/launch.md", "Arguments") for name in spans(row[0])]
    assert listed == [entry.get("name") for entry in declared]


def test_the_rviz_layout_follows_the_namespace(launch):
    (layout,) = values_after("-d", launch(rviz="true")["rviz2"])
    manager = yaml.safe_load(Path(layout).read_text())["Visualization Manager"]
    topics = [
        value
        for entry in manager["Displays"] + manager["Tools"]
        for name, value in flattened(entry).items()
        if name.endswith("Topic.Value")
    ]
    assert {"map", "pose", "path"} <= set(topics)
    assert [topic for topic in topics if topic.startswith("/")] == []


@pytest.mark.parametrize(
    "body",
    [
        '<executable cmd="ls"/>',
        '<group if="false"><timer period="1"/></group>',
        '<node pkg="p" exec="e" shell="true"/>',
        '<node pkg="p" exec="e"><param name="n" value="1"/></node>',
        '<let name="n" value="$(eval 1)"/>',
        '<let name="n" value="$(var undeclared)"/>',
        '<let name="n" value="$(equals \'a\' a)"/>',
        '<let name="n" value="$(var n"/>',
        '<group><let name="n" value="1"/></group><let name="m" value="$(var n)"/>',
    ],
)
def test_the_reader_refuses_what_it_does_not_know(tmp_path, body):
    file = tmp_path / "odd.launch.xml"
    file.write_text(f"<launch>{body}</launch>")
    with pytest.raises(LaunchError, match="unknown"):
        nodes(file)
