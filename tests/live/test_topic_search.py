"""Finding a camera on a graph that the test holds."""

from types import SimpleNamespace as Fields

import numpy as np
import pytest

from driver_topics import STOCK
from live_robot import MOUNTING, PICTURES, Robot, assert_near, messages, transforms
from plumbline_slam import InputError
from plumbline_slam.core.settings import checked
from plumbline_slam.geometry import se3
from plumbline_slam.io.bag.storage import IMAGE_TYPES, INFO_TYPE
from plumbline_slam.io.bag.topics import ODOMETRY_TYPE
from plumbline_slam.io.ros_messages.frames import CAMERA
from plumbline_slam.io.ros_messages.topic_names import is_rectified, namespace
from plumbline_slam.live.camera_drivers import DRIVERS
from plumbline_slam.live.settings import NodeSettings
from plumbline_slam.live.topic_search import OWN_OUTPUTS, TopicSearch

INPUTS = ("image", "depth", "camera_info", "depth_camera_info", "odom", "tf", *OWN_OUTPUTS)
IMAGE, COMPRESSED = IMAGE_TYPES
WEBCAM = STOCK["orbbec"]._replace(device="", streams="image_raw W yuyv", image="image_raw")


class Graph:
    def __init__(self, camera="auto", needs_depth=True, space="", settings=(), **given):
        self.settings = checked(NodeSettings, {"camera": camera, **dict(settings)}, "test")
        topics = {name: f"{space}/{name}" for name in INPUTS} | given
        self.search = TopicSearch(self.settings, needs_depth, space or "/", topics)
        self.search.not_before = 3.5
        self.types, self.messages = dict.fromkeys(topics.values(), ""), {}
        self.now, self.has_odometry, self.sampled = 0.0, False, set()

    def add(self, topic, kind, frame="", **fields):
        self.types[topic] = kind
        self.messages[topic] = Fields(header=Fields(frame_id=frame), **fields)
        return self

    def stream(self, topic, frame, encoding):
        self.add(topic, IMAGE, frame, encoding=encoding, data=b"pixels")
        self.types |= {f"{topic}/{each}": COMPRESSED for each in ("compressed", "compressedDepth")}
        return self.add(f"{namespace(topic)}/camera_info", INFO_TYPE, frame)

    def start(self, driver, device=None, pause=0.0):
        device = driver.device if device is None else device
        for name, frame, encoding in map(str.split, driver.streams.split(",")):
            self.stream(f"{device}/{name}", device + frame, encoding).run(pause)
        for name in driver.others:
            kind, frame = (ODOMETRY_TYPE, "odom") if name == "odom" else (INFO_TYPE, f"{device}C")
            self.add(f"{device}/{name}", kind, frame)
        return self

    def run(self, seconds=8.0):
        for _ in range(round(4 * seconds)):
            self.search.look(self.types, self.has_odometry, self.now)
            self.now += 0.25
            for topic in self.search.wanted:
                self.sampled.add(topic)
                if topic in self.messages:
                    self.search.hear(topic, self.messages[topic], self.now)
        return self.search.found

    def camera(self):
        return {name: topic for name, topic in self.run().items() if name != "odom"}


def expected(driver, device=None, needs_depth=True):
    device = driver.device if device is None else device
    image, depth = f"{device}/{driver.image}", f"{device}/{driver.depth}"
    topics = {"image": image, "camera_info": f"{namespace(image)}/camera_info"}
    if needs_depth:
        topics["depth"] = depth
    if needs_depth and namespace(depth) != namespace(image):
        topics["depth_camera_info"] = f"{namespace(depth)}/camera_info"
    return topics


@pytest.fixture(params=STOCK.values(), ids=list(STOCK))
def driver(request):
    return request.param


@pytest.mark.parametrize("is_named", [True, False])
@pytest.mark.parametrize("needs_depth", [True, False])
@pytest.mark.parametrize(("space", "device"), [("", None), ("/robot1", "/robot1/sensors/front")])
def test_each_stock_driver_is_found(driver, is_named, needs_depth, space, device):
    graph = Graph(driver.camera if is_named else "auto", needs_depth, space).start(driver, device)
    found = graph.stream(f"{space}/annotated_image", "C", "bgr8").camera()
    assert found == expected(driver, device, needs_depth)
    assert is_rectified(found["image"], graph.settings.input) == driver.is_rectified
    assert graph.search.is_simulated == (driver.camera == "gazebo")
    assert (graph.search.problem, graph.search.wanted, graph.search.withheld) == ("", {}, set())
    assert not any("compressed" in topic or "annotated" in topic for topic in graph.sampled)


@pytest.mark.parametrize("is_named", [True, False])
def test_a_driver_that_starts_late_and_topic_by_topic_is_found(driver, is_named):
    graph = Graph(driver.camera if is_named else "auto")
    assert graph.run(20) == {}
    assert graph.start(driver, pause=0.25).camera() == expected(driver)


def test_infrared_that_starts_before_the_colour_is_not_taken():
    graph = Graph()
    graph.run()
    graph.stream("/camera/infra1/image_rect_raw", "I", "mono8")
    graph.stream("/camera/depth/image_rect_raw", "D", "16UC1").run(2.5)
    graph.stream("/camera/color/image_raw", "C", "rgb8")
    assert graph.run()["image"] == "/camera/color/image_raw"


def test_depth_that_is_long_silent_is_waited_for():
    graph = Graph().start(STOCK["zed 5.1"])
    depth = graph.messages.pop("/zed/zed_node/depth/depth_registered")
    assert graph.camera() == {}
    assert "no depth is found for /zed/zed_node/rgb" in graph.search.problem
    graph.messages["/zed/zed_node/depth/depth_registered"] = depth
    assert graph.camera() == expected(STOCK["zed 5.1"])


@pytest.mark.parametrize("camera", DRIVERS)
def test_the_named_driver_is_taken_among_all_others(camera):
    graph = Graph(camera).stream("/image", "X", "rgb8").start(WEBCAM)
    drivers = {each.camera: each for each in STOCK.values()}
    for each in drivers.values():
        graph.start(each)
    graph.run(1)
    assert graph.search.withheld == {"image", "depth", "camera_info"}
    assert graph.camera() == expected(drivers[camera])


@pytest.mark.parametrize("camera", ["auto", "realsense"])
def test_two_cameras_are_both_named_and_an_image_chooses(camera):
    def graph(**given):
        made = Graph(camera, **given).start(STOCK["realsense"], "/front")
        made.run(2)  # DDS may find the second one later.
        return made.start(STOCK["realsense"], "/rear")

    undecided = graph()
    assert undecided.run() == {}
    warnings = undecided.search.explained([("image", "no message"), ("odom", "no odometry")])
    assert [text for _, text in warnings] == [
        "there are 2 cameras: /front/color/image_raw, /rear/color/image_raw; choose one with "
        "image:=TOPIC",
        "no odometry",
    ]
    rest = expected(STOCK["realsense"], "/rear")
    assert graph(image=rest.pop("image")).run() == rest


@pytest.mark.parametrize("camera", ["auto", "realsense"])
def test_a_given_name_wins(camera):
    graph = Graph(camera, depth="/filter/depth", camera_info="/mine")
    graph.start(STOCK["realsense, aligned"]).stream("/filter/depth", "/camera/cameraC", "16UC1")
    found = graph.add("/mine", INFO_TYPE).run()
    assert found["image"] == "/camera/camera/color/image_raw"
    assert not found.keys() & {"depth", "camera_info"}


def test_with_every_name_given_nothing_is_sampled():
    graph = Graph(image="/a", depth="/b", camera_info="/c").start(STOCK["oak"])
    assert (graph.run(), graph.sampled, graph.search.problem) == ({}, set(), "")


def test_the_documented_name_wins_even_when_it_comes_late():
    graph = Graph().start(STOCK["oak"])
    assert graph.run() == expected(STOCK["oak"])
    assert graph.stream("/image", "C", "rgb8").run(0.25) == {}


def test_a_found_camera_stays_when_another_starts_or_it_stops():
    graph = Graph().start(STOCK["oak"])
    graph.run()
    graph.types.clear()
    assert graph.start(STOCK["orbbec"]).run() == expected(STOCK["oak"])


@pytest.mark.parametrize("camera", ["auto", "oak"])
@pytest.mark.parametrize(
    ("space", "sign"),
    [("/robot1", "status"), ("", "tf"), ("", "odom"), ("", "cmd_vel"), ("", "annotated_image")],
)
def test_a_neighbours_camera_and_odometry_are_never_taken(camera, space, sign):
    graph = Graph(camera, space=space).start(STOCK["oak"], "/robot10/oak")
    graph.types[f"/robot10/{sign}"] = ""
    graph.add("/robot10/wheels/odom", ODOMETRY_TYPE, "odom")
    assert (graph.run(), graph.sampled) == ({}, set())
    assert "/robot10/oak/rgb/image_raw" in graph.search.problem
    assert "namespace:=" in graph.search.problem
    own = f"{space}/oak"
    assert graph.start(STOCK["oak"], own).run() == expected(STOCK["oak"], own)


def test_an_image_that_is_given_outside_the_namespace_brings_its_camera():
    rest = expected(STOCK["realsense"])
    assert Graph(space="/robot1", image=rest.pop("image")).start(STOCK["realsense"]).run() == rest


def test_a_driver_that_is_not_running_is_named_with_its_launch_line():
    graph = Graph("realsense").start(STOCK["oak"])
    assert graph.run() == {}
    (warning,) = (text for _, text in graph.search.explained([("image", "no message on /image")]))
    assert "ros2 launch realsense2_camera rs_launch.py" in warning
    assert "camera:=auto would choose among /oak/rgb/image_raw" in warning


def test_a_plain_camera_serves_the_modes_with_one_camera_only():
    found = Graph(needs_depth=False).start(WEBCAM).run()
    assert found == {"image": "/image_raw", "camera_info": "/camera_info"}
    graph = Graph().start(WEBCAM)
    assert graph.run() == {}
    assert "no depth is found for /image_raw" in graph.search.problem


@pytest.mark.parametrize("calibration", ["", "lens.yaml"])
def test_a_camera_with_no_camera_info_needs_a_calibration(calibration):
    graph = Graph(needs_depth=False, settings={"calibration": calibration}).start(WEBCAM)
    del graph.types["/camera_info"]
    assert graph.run() == ({"image": "/image_raw"} if calibration else {})
    assert ("no CameraInfo is found" in graph.search.problem) == (not calibration)


def test_none_turns_the_search_off_and_a_wrong_name_gets_the_list():
    assert Graph("none").start(STOCK["zed 4"]).run() == {}
    with pytest.raises(InputError, match="realsense, oak, zed, orbbec, gazebo"):
        Graph("kinect")


@pytest.mark.parametrize(
    ("topics", "taken"),
    [
        ("/diff_drive_controller/odom odom", "/diff_drive_controller/odom"),
        ("/wheel/odometry odom, /zed/zed_node/odom odom", "/wheel/odometry"),
        ("/odom odom, /wheel/odometry odom", None),
        ("/visual_odom odom", None),
        ("/odometry/global map, /ground_truth/odom odom, /p3d world", None),
        ("/left/odometry odom, /right/odometry odom", None),
    ],
)
def test_the_odometry_is_chosen_as_in_a_bag(topics, taken):
    graph = Graph()
    for topic, frame in map(str.split, topics.split(",")):
        graph.add(topic, ODOMETRY_TYPE, frame)
    assert graph.run().get("odom") == taken
    assert graph.add("/odom", ODOMETRY_TYPE, "odom").run() == {}


def test_no_other_sensor_stands_in_for_one_that_dies():
    graph = Graph().start(STOCK["zed 4"]).stream("/image", "C", "rgb8")
    graph.add("/odom", ODOMETRY_TYPE, "odom").run()
    graph.types = {topic: kind for topic, kind in graph.types.items() if "zed" in topic}
    assert (graph.run(), graph.search.problem) == ({}, "")


def test_our_own_outputs_are_not_taken_under_other_names():
    graph = Graph(visual_odom="/oak/odometry", annotated_image="/oak/rgb/drawn").start(STOCK["oak"])
    graph.add("/oak/odometry", ODOMETRY_TYPE, "odom").stream("/oak/rgb/drawn", "/oakC", "bgr8")
    graph.types = {topic: kind for topic, kind in graph.types.items() if "drawn/" not in topic}
    assert graph.run() == expected(STOCK["oak"])
    assert not graph.sampled & {"/oak/odometry", "/oak/rgb/drawn"}


def test_a_robot_that_takes_our_odometry_is_not_searched_for_its_own():
    graph = Graph(settings={"publish_odom_tf": True})
    assert graph.add("/odometry/filtered", ODOMETRY_TYPE, "odom").run() == {}


def test_odometry_on_tf_needs_no_topic():
    graph = Graph().add("/odom_laser", ODOMETRY_TYPE, "odom_laser")
    graph.has_odometry = True
    assert graph.run() == {}


@pytest.mark.parametrize(
    ("frame", "is_link"), [("camera_link", True), ("camera", False), (CAMERA, False)]
)
def test_a_simulators_images_may_bear_their_links_frame(frame, is_link):
    robot = Robot()
    robot.synchronizer.body.is_simulated = True
    on_tf = MOUNTING @ (se3.BODY_FROM_OPTICAL.T if is_link else np.eye(4))
    robot.hear("tf_static", transforms(("base_link", frame, on_tf)), 0.0)
    for topic, message in messages(0).items():
        if topic in ("odom", *PICTURES):
            message.header.frame_id = "odom" if topic == "odom" else frame
            robot.hear(topic, message, 0.0)
    robot.wait_until(2.0)
    assert_near(robot.frames[0].base_from_camera, MOUNTING)
