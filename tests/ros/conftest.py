from types import SimpleNamespace

import pytest
import yaml

from launch_reader import SHARE, nodes
from plumbline_slam import open_recording
from plumbline_slam.geometry.trajectory import compare
from plumbline_slam.io.bag.writer import write_bag
from plumbline_slam.sim.simulation import SimSettings, Simulation
from rig.processes import Processes, node_command, stay_local
from scenes import mapped
from toured import BOARD

stay_local()


@pytest.fixture
def processes(tmp_path):
    with Processes(tmp_path) as started:
        yield started
    for child in started.children:
        print(f"--- {child.log_file.name}\n{child.log[-3000:]}")
    assert not any("Traceback" in child.log for child in started.children)


@pytest.fixture
def observer(tmp_path, monkeypatch):
    from rig.observer import Observer

    monkeypatch.setenv("ROS_HOME", str(tmp_path))
    with Observer() as listening:
        yield listening


@pytest.fixture
def embed(observer):
    """Makes a node in the observer's executor."""
    from rclpy.parameter import Parameter

    from plumbline_slam.ros import SlamNode

    def add(kind=SlamNode, **values):
        overrides = [Parameter(name, value=value) for name, value in values.items()]
        node = kind(context=observer.context, parameter_overrides=overrides)
        observer.executor.add_node(node)
        return node

    return add


@pytest.fixture
def launch(processes):
    """Starts what the launch file says, or `only` some of it. Gives the processes by name."""

    def patient(mode, settings):
        """The default file, but frames queue for a busy machine: no test is about speed."""
        file = processes.folder / f"patient_{'_'.join([mode, *settings])}.yaml"
        if not file.exists():
            parameters = yaml.safe_load((SHARE / "config" / f"{mode}.yaml").read_text())
            parameters["/**"]["ros__parameters"]["max_wait"] = 5.0
            parameters["/**"]["ros__parameters"] |= settings
            if mode == "chessboard":
                parameters["/**"]["ros__parameters"]["board"]["square"] = BOARD["board.square"]
            file.write_text(yaml.safe_dump(parameters))
        return file

    def start(only=None, on=processes.start, mode="atlanta", settings=None, **arguments):
        arguments = {name: str(value) for name, value in arguments.items()}
        arguments["params_file"] = str(patient(mode, settings or {}))
        return {
            node.executable: on(
                node.executable, node_command(node.executable, *node.arguments), **node.environment
            )
            for node in nodes(SHARE / "launch" / f"{mode}.launch.xml", **arguments)
            if only is None or node.executable in only
        }

    return start


@pytest.fixture(scope="session")
def room():
    """The sample bag, which has odometry, with what the offline runner makes of it."""
    return _recorded(SHARE / "rosbags" / "room")


@pytest.fixture(scope="session")
def ring(tmp_path_factory):
    """A hand-held walk that closes a loop."""
    simulation = Simulation("ring", 31, SimSettings(width=320, height=240, rate=15, speed=2.5))
    bag = tmp_path_factory.mktemp("ring") / "bag"
    write_bag(bag, simulation.frames(), simulation.ground_truth, compressed=False)
    return _recorded(bag)


@pytest.fixture(scope="session")
def flat(flat_bag):
    return _recorded(flat_bag, "manhattan")


@pytest.fixture(scope="session")
def tour(tour_bag):
    return _recorded(tour_bag, "chessboard", **BOARD)


def _recorded(bag, mode="atlanta", **settings):
    recording = open_recording(bag)
    frames = list(recording.frames())
    return SimpleNamespace(
        bag=bag,
        frames=frames,
        offline=mapped(frames, mode, **settings),
        ate=lambda poses: compare(poses, recording.ground_truth).ate,
    )
