"""The floor plan's markers, computed on their own thread and only while subscribed to."""

import time
from collections.abc import Callable, Hashable
from concurrent.futures import Future, ThreadPoolExecutor

from visualization_msgs.msg import MarkerArray

from plumbline_slam.map.floor_plan.drawing import draw_floor_plan
from plumbline_slam.map.floor_plan.plan import FloorPlan
from plumbline_slam.map.slam_map import Map
from plumbline_slam.ros import convert
from plumbline_slam.ros.entities import Entities, qos
from plumbline_slam.ros.markers import plan_markers

DRAWING_SHARE = 0.05
"""Maximum fraction of the time spent on the plan. A flat takes 0.15 s, and 60 rooms take 5 s."""
MIN_PERIOD = 3.0
"""Seconds from one drawing to the next."""


class PlanDisplay:
    def __init__(self, entities: Entities, frame: str) -> None:
        self._clock, self._frame = entities.node.get_clock(), frame
        self._publisher = entities.publisher(MarkerArray, "floor_plan", qos(1, is_latched=True))
        self._thread = entities.enter_context(ThreadPoolExecutor(1, "floor_plan"))
        self._drawing: Future[tuple[FloorPlan, float, float]] | None = None
        self._drawn: Hashable = None
        self._next_drawing = 0.0

    def update(self, now: float, state: Hashable, snapshot: Callable[[], Map]) -> None:
        """Call it often, on mapping's thread. `state` changes when the map does.

        The snapshot must be whole: without the cloud, furniture is taken for walls.
        """
        if self._drawing is not None and self._drawing.done():
            drawing, self._drawing = self._drawing, None
            plan, floor_height, cost = drawing.result()
            self._next_drawing = now + max(MIN_PERIOD, cost / DRAWING_SHARE)
            head = convert.header(self._clock.now().nanoseconds, self._frame)
            self._publisher.publish(plan_markers(head, plan, floor_height))
        is_due = self._drawing is None and state != self._drawn and now >= self._next_drawing
        if is_due and self._publisher.get_subscription_count():
            self._drawn, self._next_drawing = state, now + MIN_PERIOD
            start = time.monotonic()
            self._drawing = self._thread.submit(_drawn, snapshot(), start)


def _drawn(slam_map: Map, start: float) -> tuple[FloorPlan, float, float]:
    """The plan, the height of its floor, and the seconds since `start`."""
    return draw_floor_plan(slam_map), slam_map.floor_height, time.monotonic() - start
