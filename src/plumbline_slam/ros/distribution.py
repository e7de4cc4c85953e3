"""Optional ROS packages that a bare rclpy may lack, each with its fallback."""

from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

from rclpy.duration import Duration
from sensor_msgs.msg import Image

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry.trajectory import NS_PER_SECOND
from plumbline_slam.io.pairing import MAX_DEPTH_GAP, QUEUE_LENGTH, Pairer
from plumbline_slam.io.ros_messages.images import decode_image
from plumbline_slam.live.sensor_synchronizer import Arrival, Pair, Synchroniser

try:
    import message_filters
except ImportError:
    message_filters = None
try:
    from tf2_msgs.msg import TFMessage
except ImportError:
    TFMessage = None

PAIRING = "built in" if message_filters is None else "message_filters"
SLOP_PER_SLACK = 1.25
"""Makes message_filters' slop a little over half a period: the nearest depth fits, and a stream
that has lost a message does not stay one behind."""
BRIDGED = {"mono8": ("mono8", 1), "bgr8": ("bgr8", 3), "rgb8": ("bgr8", 3)}
"""For each encoding that cv_bridge is given: what to ask of it, and the bytes of a pixel. It
ignores padding and scales 16 bits blindly, so the rest is decoded as it is offline."""


def synchroniser() -> Callable[[int], Synchroniser]:
    return Pairer if message_filters is None else _FilterPairer


def image_decoder() -> Callable[[Any], Array]:
    try:
        from cv_bridge import CvBridge

        bridge = CvBridge()
        bridge.imgmsg_to_cv2(
            Image(height=1, width=1, step=3, encoding="rgb8", data=bytes(3)), "bgr8"
        )
    except Exception:
        # Built for another NumPy or OpenCV, it fails in many ways.
        return decode_image

    def decode(message: Any) -> Array:
        wanted, size = BRIDGED.get(getattr(message, "encoding", ""), ("", 0))
        is_plain = size and message.step == size * message.width
        if is_plain and 0 < len(message.data) == message.step * message.height:
            return bridge.imgmsg_to_cv2(message, wanted)
        return decode_image(message)

    return decode


class _Entry(NamedTuple):
    header: Any
    stamp: int
    arrival: Arrival


class _FilterPairer:
    """Pairs with message_filters, but keeps the images without depth, which that would drop."""

    def __init__(self, max_gap: int) -> None:
        self.slack = 0
        self._max_gap = max_gap or MAX_DEPTH_GAP
        self._inputs = message_filters.SimpleFilter(), message_filters.SimpleFilter()
        self._filter = message_filters.ApproximateTimeSynchronizer(
            self._inputs, QUEUE_LENGTH, self._max_gap / NS_PER_SECOND
        )
        self._filter.registerCallback(self._match)
        self._waiting: deque[_Entry] = deque()
        self._settled: list[Pair] = []

    def push_image(self, stamp: int, image: Arrival) -> list[Pair]:
        self._waiting.append(_Entry(image.message.header, stamp, image))
        if len(self._waiting) > QUEUE_LENGTH:
            self._settle(None)
        return self._push(0, self._waiting[-1])

    def push_depth(self, stamp: int, depth: Arrival) -> list[Pair]:
        return self._push(1, _Entry(depth.message.header, stamp, depth))

    def flush(self) -> list[Pair]:
        while self._waiting:
            self._settle(None)
        return self._taken()

    def _push(self, side: int, entry: _Entry) -> list[Pair]:
        slop = min(round(SLOP_PER_SLACK * self.slack) or self._max_gap, self._max_gap)
        self._filter.slop = Duration(nanoseconds=slop + 1)
        self._inputs[side].signalMessage(entry)
        return self._taken()

    def _match(self, image: _Entry, depth: _Entry) -> None:
        while self._waiting and self._waiting[0].stamp <= image.stamp:
            self._settle(depth.arrival if self._waiting[0] is image else None)

    def _settle(self, depth: Arrival | None) -> None:
        image = self._waiting.popleft()
        self._settled.append((image.stamp, image.arrival, depth))

    def _taken(self) -> list[Pair]:
        settled, self._settled = self._settled, []
        return settled
