"""What a mapping node shows of a map with a cloud and a board, to those who listen late."""

import ros_present  # noqa: F401, I001

from dataclasses import replace

import numpy as np
import pytest
from rclpy.parameter import Parameter
from sensor_msgs.msg import PointCloud2, PointField
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import Marker, MarkerArray

from launch_reader import SHARE
from plumbline_slam import InputError, load_map
from plumbline_slam.ros import MappingNode
from rig.observer import LATCHED, matrix
from rig.processes import wait_for

STORED = load_map(SHARE / "tests" / "maps" / "atlanta_v1.npz")
BARE = replace(STORED, points=STORED.points[:0], point_shades=STORED.point_shades[:0])
# Upright, and facing along x.
MAP_FROM_BOARD = np.array([[0.0, 0, 1, 2], [1, 0, 0, 3], [0, 1, 0, 1], [0, 0, 0, 1]])
OUTLINE = np.array([[-0.2, -0.1, 0], [0.2, -0.1, 0], [0.2, 0.1, 0], [-0.2, 0.1, 0]])


def with_board(map_from_board=MAP_FROM_BOARD):
    return replace(STORED, mode_arrays={"map_from_board": map_from_board, "board_outline": OUTLINE})


@pytest.fixture
def mapping(observer):
    """Starts a node, and gives the function by which it shows a snapshot."""

    def start(**values):
        overrides = [Parameter(name, value=value) for name, value in values.items()]
        node = MappingNode(context=observer.context, parameter_overrides=overrides)
        observer.executor.add_node(node)
        return node._roles[0]._publish

    return start


def static_publishers(observer):
    (node,) = (node for node in observer.executor.get_nodes() if node is not observer.node)
    return [each for each in node.publishers if each.topic_name == "/tf_static"]


def test_a_large_cloud_is_latched_and_a_reset_clears_it(mapping, observer):
    rng = np.random.default_rng(0)
    points, shades = rng.random((200_000, 3), np.float32), rng.integers(0, 256, 200_000, np.uint8)
    show = mapping(map_frame="world")
    show(replace(STORED, points=points, point_shades=shades))
    clouds = observer.listen(PointCloud2, "cloud", LATCHED)
    cloud = wait_for(lambda: clouds, "the cloud")[0]
    assert (cloud.header.frame_id, cloud.width, cloud.point_step) == ("world", 200_000, 16)
    assert [(field.name, field.offset, field.datatype) for field in cloud.fields] == [
        (name, 4 * place, PointField.FLOAT32) for place, name in enumerate([*"xyz", "intensity"])
    ]
    rows = np.frombuffer(cloud.data, "<f4").reshape(-1, 4)
    np.testing.assert_array_equal(rows, np.column_stack([points, shades]))

    show(BARE)
    wait_for(lambda: clouds[-1].width == 0, "an empty cloud")


def test_maps_without_points_send_no_cloud(mapping, observer):
    show, clouds = mapping(), observer.listen(PointCloud2, "cloud")
    wait_for(lambda: observer.node.count_publishers("cloud"), "the publisher")
    show(BARE)
    show(STORED)
    assert wait_for(lambda: clouds, "the cloud")[0].width == len(STORED.points)


def test_the_board_has_a_frame_that_follows_it(mapping, observer):
    show = mapping(board_frame="target")
    show(STORED)
    assert not static_publishers(observer), "it would delay the first frame of every mode"
    show(with_board())
    heard = observer.listen(TFMessage, "tf_static", LATCHED)
    (link,) = wait_for(lambda: heard, "the transform")[0].transforms
    assert (link.header.frame_id, link.child_frame_id) == ("map", "target")
    sent = matrix(link.transform.translation, link.transform.rotation)
    np.testing.assert_allclose(sent, MAP_FROM_BOARD, atol=1e-9)

    show(with_board(np.eye(4)))
    wait_for(lambda: heard[-1].transforms[0].transform.translation.x == 0, "the new transform")


def test_the_outline_is_drawn_even_with_transforms_turned_off(mapping, observer):
    show = mapping(transform_period=0.0)
    show(with_board())
    assert not static_publishers(observer)
    heard = observer.listen(MarkerArray, "map_markers", LATCHED)

    def outline():
        return next(marker for marker in heard[-1].markers if marker.ns == "board")

    wait_for(lambda: heard, "the markers")
    corners = np.array([[2, 2.8, 0.9], [2, 3.2, 0.9], [2, 3.2, 1.1], [2, 2.8, 1.1]])
    ends = [(point.x, point.y, point.z) for point in outline().points]
    np.testing.assert_allclose(ends, corners[[0, 1, 1, 2, 2, 3, 3, 0]])

    show(BARE)
    wait_for(lambda: outline().action == Marker.DELETE, "the outline to go")


def test_the_board_is_not_made_its_own_parent(mapping):
    with pytest.raises(InputError, match="both 'board'"):
        mapping(map_frame="board")(with_board())
