"""A stage runner on its own thread in a node."""

import time
import traceback
from collections.abc import Callable, Iterator
from concurrent import futures
from dataclasses import dataclass
from functools import partial
from typing import Any

from rclpy.task import Future

from plumbline_slam.core.errors import InputError
from plumbline_slam.core.settings import Settings
from plumbline_slam.live.frame_loss import LossMeter
from plumbline_slam.live.map_store import MapStore
from plumbline_slam.live.meters import PATIENCE, Meter
from plumbline_slam.live.packets import Heartbeat, Packet
from plumbline_slam.live.recent_errors import RecentErrors, one_line
from plumbline_slam.live.sensor_checks import Problem
from plumbline_slam.live.settings import NodeSettings
from plumbline_slam.live.stage_runner import StageRunner
from plumbline_slam.live.worker import Worker
from plumbline_slam.pipeline.mode import Mode
from plumbline_slam.pipeline.stages import ROUTES, STAGE_NAMES, Route, route_of
from plumbline_slam.ros.diagnostics import Report
from plumbline_slam.ros.entities import Entities
from plumbline_slam.ros.transport import HEARTBEATS, Transport

MS_PER_SECOND = 1000.0
POSE_STAGES = "structure", "tracking"
"""Without either there is no `map -> odom`."""

Service = Callable[[], str | futures.Future[str]]
"""Returns the response text, directly or as a future."""


@dataclass(frozen=True)
class NodeContext:
    """What the roles of one node share."""

    entities: Entities
    settings: NodeSettings
    mode: Mode
    mode_settings: Settings
    transport: Transport
    map_store: MapStore


class Role:
    """A stage's ROS interface. Loop closing, which has no outputs, uses this base class."""

    def __init__(self, stage: str, context: NodeContext) -> None:
        self._stage, self._context, self._node = stage, context, context.entities.node
        self.runner = self._new_runner()
        self._worker = Worker(
            stage,
            context.settings.max_wait,
            self._housekeeping,
            self._hear_fault,
            is_background=stage not in POSE_STAGES,
        )
        self._work = Meter(time.monotonic())
        """Processing time in seconds of each message from the previous stage."""
        self._warnings, self._faults = RecentErrors(), RecentErrors()
        self._drops = LossMeter()
        self._traced: set[str] = set()
        self._is_active = False
        context.transport.listeners[stage] = self.hear

    def start(self, entities: Entities) -> None:
        """Run until `entities` is closed."""
        self._is_active = True
        self._worker.start()
        entities.callback(self._stop)

    def hear(self, item: Packet | Heartbeat) -> None:
        """From any thread."""
        job = partial(self.runner.hear, item, time.monotonic())
        route = route_of(item.message) if isinstance(item, Packet) else None
        if route is None or not self._is_main_input(route):
            self._worker.add_job(job)
        elif route.must_arrive:
            self._worker.add_job(partial(self._timed, job))
        else:
            self._worker.add_frame(partial(self._timed, job))

    def send(self, item: Packet | Heartbeat) -> None:
        """Send the stage's answers, from its thread, and its heartbeats, from any."""
        if isinstance(item, Heartbeat):
            self._context.transport.send(self._with_status(item))
        else:
            self._context.transport.send(item)
            self._show(item)

    def warn(self, text: str) -> None:
        self._warnings.add(text, text)

    def report(self, now: float) -> Report:
        faults = self._faults.recent(now)
        recent_errors = self._warnings.recent(now) + self._context.transport.recent_errors.recent(
            now
        )
        values = {
            "mode": self._context.mode.name,
            "rate_hz": self._work.rate(now),
            "work_ms": MS_PER_SECOND * self._work.quantile(0.5),
        }
        warnings = [*recent_errors, *self._absences(now), *self._overload(now)]
        report = Report(self._stage, values=values, warnings=warnings, errors=faults)
        report.escalate(*(f"{stage} gone" for stage in POSE_STAGES))
        return report

    def _is_main_input(self, route: Route) -> bool:
        """Whether the route brings this stage its frames, keyframes or loop queries."""
        before = (None, *STAGE_NAMES)[STAGE_NAMES.index(self._stage)]
        return route.speaker == before and (route.must_arrive or before == "structure")

    def _new_runner(self) -> StageRunner:
        return StageRunner(self._stage, self._context.mode, self._context.mode_settings, self)

    def _with_status(self, beat: Heartbeat) -> Heartbeat:
        """Add status that the other roles need and the stage runner does not have."""
        return beat

    def _show(self, packet: Packet) -> None:
        """Publish what users want of one of the stage's answers."""

    def _housekeeping(self) -> None:
        self.runner.send_due(time.monotonic())

    def _stop(self) -> None:
        self._is_active = False
        self._worker.stop()

    def _timed(self, job: Callable[[], None]) -> None:
        start = time.monotonic()
        job()
        self._work.add(start, time.monotonic() - start)

    def _offer(self, service: str, job: Service) -> None:
        """Offer a service that runs `job` on the stage's thread, and responds with its result."""

        async def answer(_: Any, response: Any) -> Any:
            outcome = Future(executor=self._node.executor)
            if self._is_active:
                self._worker.add_job(partial(self._serve, job, outcome))
            else:
                outcome.set_result((False, "the node is not active"))
            response.success, text = await outcome
            response.message = one_line(text)
            return response

        self._context.entities.trigger(f"slam/{service}", answer)

    def _serve(self, job: Service, outcome: Future) -> None:
        try:
            text = job()
        except Exception as error:
            outcome.set_result((False, str(error)))
            self._hear_fault(error)
            return
        if isinstance(text, str):
            self._node.get_logger().info(one_line(text))
            outcome.set_result((True, text))
        else:
            text.add_done_callback(lambda done: self._serve(done.result, outcome))

    def _hear_fault(self, error: Exception) -> None:
        if not self._node.context.ok():
            return
        if isinstance(error, InputError):
            self._warnings.add(f"{self._stage} input", str(error))
            return
        kind = f"{self._stage} {type(error).__name__}"
        self._faults.add(kind, f"{self._stage} failed on a message, and goes on: {error!r}")
        if kind not in self._traced:
            self._traced.add(kind)
            self._node.get_logger().error("".join(traceback.format_exception(error)))

    def _overload(self, now: float) -> Iterator[Problem]:
        # Tracking also counts the frames that never reached its worker.
        dropped = max(self._worker.dropped, self.runner.missed)
        if share := self._drops.share(now, dropped, self._work.count):
            text = (
                f"{self._stage} cannot keep up, and drops {share:.0%} of the frames; lower the "
                "camera's rate or structure.max_width, or free a core"
            )
            yield f"{self._stage} overload", text

    def _absences(self, now: float) -> Iterator[Problem]:
        """Warnings about silent remote stages. Structure reports only stages that it has seen."""
        transport = self._context.transport
        if now - transport.started < PATIENCE:
            return
        for stage in STAGE_NAMES:
            beat, silence = transport.peers.living(stage, now), transport.peers.silence(stage, now)
            if stage in transport.stages or (silence is None and self._stage == "structure"):
                continue
            if beat is None:
                seconds = now - transport.started if silence is None else silence
                topic = transport.full_name(HEARTBEATS)
                yield (
                    stage if silence is None else f"{stage} gone",
                    f"the {stage} node is silent: no heartbeat on {topic} for {seconds:.0f} s",
                )
            elif beat.mode != self._context.mode.name:
                own = self._context.mode.name
                yield (
                    stage,
                    f"the {stage} node has the mode {beat.mode} and this one {own}; set one",
                )
        for route in set(ROUTES.values()):
            meter = transport.arrivals.get(route.name)
            if meter is None or not self._is_main_input(route):
                continue
            # Keyframes and loop queries stop whenever the robot does, and localising makes none.
            may_rest = route.must_arrive and (meter.count or self.runner.is_localising)
            if not may_rest and meter.is_silent(now):
                topic = transport.full_name(route.name)
                yield topic, f"no message on {topic} for {now - meter.last:.0f} s"
