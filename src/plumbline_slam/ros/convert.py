"""Arrays as ROS's standard messages."""

from array import array
from collections.abc import Mapping

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import (
    Point,
    Pose,
    PoseStamped,
    PoseWithCovarianceStamped,
    Quaternion,
    TransformStamped,
    Vector3,
)
from nav_msgs.msg import OccupancyGrid, Path
from sensor_msgs.msg import Image, PointCloud2, PointField
from std_msgs.msg import Header

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.trajectory import NS_PER_SECOND
from plumbline_slam.map.slam_map import Map

try:
    from tf2_msgs.msg import TFMessage
except ImportError:
    # rclpy's wheels come without it. The nodes then neither hear nor send transforms.
    TFMessage = None


def time_message(stamp: int) -> Time:
    seconds, nanoseconds = divmod(int(stamp), NS_PER_SECOND)
    return Time(sec=seconds, nanosec=nanoseconds)


def header(stamp: int, frame: str) -> Header:
    return Header(stamp=time_message(stamp), frame_id=frame)


def point(xyz: Array) -> Point:
    x, y, z = map(float, xyz)
    return Point(x=x, y=y, z=z)


def pose(transform: Array) -> Pose:
    x, y, z, w = se3.quaternion_xyzw(transform).tolist()
    return Pose(position=point(transform[:3, 3]), orientation=Quaternion(x=x, y=y, z=z, w=w))


def uncertain_pose(head: Header, transform: Array, covariance: Array) -> PoseWithCovarianceStamped:
    message = PoseWithCovarianceStamped(header=head)
    message.pose.pose, message.pose.covariance = pose(transform), covariance.ravel()
    return message


def transform(head: Header, child: str, parent_from_child: Array) -> TransformStamped:
    message = TransformStamped(header=head, child_frame_id=child)
    x, y, z = parent_from_child[:3, 3].tolist()
    message.transform.translation = Vector3(x=x, y=y, z=z)
    message.transform.rotation = pose(parent_from_child).orientation
    return message


def path(head: Header, stamps: list[int], poses: list[Array]) -> Path:
    steps = zip(stamps, poses, strict=True)
    return Path(
        header=head,
        poses=[PoseStamped(header=header(s, head.frame_id), pose=pose(p)) for s, p in steps],
    )


def grid(head: Header, slam_map: Map) -> OccupancyGrid:
    cells = slam_map.grid.cells
    message = OccupancyGrid(header=head, data=array("b", cells.tobytes()))
    message.info.map_load_time = head.stamp
    message.info.resolution = float(slam_map.grid.resolution)
    message.info.height, message.info.width = cells.shape
    corner = np.append(slam_map.grid.origin, np.nan_to_num(slam_map.floor_height))
    message.info.origin = pose(se3.compose(np.eye(3), corner))
    return message


def table(head: Header, columns: Mapping[str, Array]) -> PointCloud2:
    """One point for each row, with a 32-bit field for each column."""
    is_whole = {name: column.dtype.kind in "iu" for name, column in columns.items()}
    layout = np.dtype([(name, "<i4" if whole else "<f4") for name, whole in is_whole.items()])
    rows = np.rec.fromarrays(list(columns.values()), dtype=layout)
    fields = [
        PointField(
            name=name,
            offset=4 * place,
            datatype=PointField.INT32 if whole else PointField.FLOAT32,
            count=1,
        )
        for place, (name, whole) in enumerate(is_whole.items())
    ]
    return PointCloud2(
        header=head,
        height=1,
        width=len(rows),
        fields=fields,
        point_step=layout.itemsize,
        row_step=rows.nbytes,
        data=array("B", rows.tobytes()),
        is_dense=all(np.isfinite(column).all() for column in columns.values()),
    )


def cloud(head: Header, slam_map: Map) -> PointCloud2:
    """The intensity is the grey value, as the float that PCL's point type expects."""
    x, y, z = slam_map.points.T
    intensity = slam_map.point_shades.astype(np.float32)
    return table(head, {"x": x, "y": y, "z": z, "intensity": intensity})


def bgr_image(head: Header, image: Array) -> Image:
    height, width = image.shape[:2]
    data = array("B", image.tobytes())
    return Image(
        header=head, height=height, width=width, encoding="bgr8", step=3 * width, data=data
    )
