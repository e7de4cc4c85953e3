"""Each stage's statistics and warnings, on /diagnostics and in the log."""

import math
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue

from plumbline_slam.live.recent_errors import one_line
from plumbline_slam.live.sensor_checks import Problem
from plumbline_slam.ros import convert
from plumbline_slam.ros.entities import Entities, qos

PERIOD = 0.5
REMINDER_PERIOD = 30.0
"""Seconds before the log repeats a warning."""


@dataclass
class Report:
    stage: str
    summary: str = "running"
    """The status message while there is no warning or error."""
    values: dict[str, object] = field(default_factory=dict)
    warnings: list[Problem] = field(default_factory=list)
    errors: list[Problem] = field(default_factory=list)

    def escalate(self, *keys: str) -> None:
        """Turn the warnings with these keys into errors."""
        self.errors += [each for each in self.warnings if each[0] in keys]
        self.warnings = [each for each in self.warnings if each[0] not in keys]


class Diagnostics:
    def __init__(self, entities: Entities) -> None:
        self._node = entities.node
        self._publisher = entities.publisher(DiagnosticArray, "/diagnostics", qos(10))
        self._logged: dict[str, float] = {}

    def publish(self, reports: Iterable[Report]) -> None:
        header = convert.header(self._node.get_clock().now().nanoseconds, "")
        self._publisher.publish(
            DiagnosticArray(header=header, status=[*map(self._status, reports)])
        )

    def _status(self, report: Report) -> DiagnosticStatus:
        for text in self._unlogged(report.errors):
            self._node.get_logger().error(text)
        for text in self._unlogged(report.warnings):
            self._node.get_logger().warning(text)
        texts = [one_line(text) for _, text in report.errors + report.warnings]
        level = DiagnosticStatus.WARN if report.warnings else DiagnosticStatus.OK
        return DiagnosticStatus(
            level=DiagnosticStatus.ERROR if report.errors else level,
            name=f"{self._node.get_fully_qualified_name().lstrip('/')}: {report.stage}",
            message=". ".join(texts) or one_line(report.summary),
            hardware_id=self._node.get_namespace(),
            values=[
                KeyValue(key=key, value=f"{value:.1f}" if isinstance(value, float) else str(value))
                for key, value in report.values.items()
            ],
        )

    def _unlogged(self, problems: list[Problem]) -> Iterator[str]:
        now = time.monotonic()
        for key, text in problems:
            if now - self._logged.get(key, -math.inf) > REMINDER_PERIOD:
                self._logged[key] = now
                yield one_line(text)
