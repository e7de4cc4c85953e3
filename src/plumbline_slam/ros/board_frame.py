"""`map -> board`, as a static transform."""

from typing import Any

import numpy as np
from std_msgs.msg import Header

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.errors import InputError
from plumbline_slam.io.tf.tree import frame_name
from plumbline_slam.live.settings import NodeSettings
from plumbline_slam.ros import convert
from plumbline_slam.ros.convert import TFMessage
from plumbline_slam.ros.entities import Entities, qos

STATIC_QOS = qos(1, is_latched=True)
"""As tf2's static broadcaster."""


class BoardFrame:
    def __init__(self, entities: Entities, settings: NodeSettings) -> None:
        self._entities, self._name = entities, frame_name(settings.board_frame)
        self._is_wanted = TFMessage is not None and settings.transform_period > 0
        self._publisher: Any = None
        self._sent = np.full((4, 4), np.nan)

    def send(self, head: Header, map_from_board: Array) -> None:
        """Publish the transform, unless it is the one that is latched already."""
        if not self._is_wanted or np.array_equal(map_from_board, self._sent):
            return
        if self._name == frame_name(head.frame_id):
            raise InputError(f"map_frame and board_frame are both '{self._name}'; rename one")
        if self._publisher is None:
            # Created late, since the first frame waits for every publisher of tf_static.
            self._publisher = self._entities.publisher(TFMessage, "tf_static", STATIC_QOS)
        transform = convert.transform(head, self._name, map_from_board)
        self._publisher.publish(TFMessage(transforms=[transform]))
        self._sent = map_from_board.copy()
