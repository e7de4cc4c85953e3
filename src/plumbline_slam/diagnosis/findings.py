"""The result of a check."""

import shlex
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum


class Verdict(StrEnum):
    OK = "ok"
    FAULT = "fault"
    UNKNOWN = "unknown"
    """The frames are inconclusive."""


@dataclass(frozen=True)
class Finding:
    check: str
    """`depth_scale`, `camera_frame`, `turn_direction` or `odometry_delay`."""
    verdict: Verdict
    text: str
    """What was found. For a fault, the cause and any remedy that is not a setting."""
    cure: Mapping[str, str] = field(default_factory=dict)
    """The settings that cure a fault, as `--set` takes them."""
    figures: Mapping[str, float] = field(default_factory=dict)
    is_tentative: bool = False
    """Whether the verdict rests on typical values, so that later frames may overturn it."""

    @property
    def is_fault(self) -> bool:
        return self.verdict is Verdict.FAULT

    @property
    def arguments(self) -> list[str]:
        return [part for key, value in self.cure.items() for part in ("--set", f"{key}={value}")]

    @property
    def advice(self) -> str:
        """`text`, with the cure as the command line takes it."""
        return f"{self.text} Add {shlex.join(self.arguments)}" if self.cure else self.text
