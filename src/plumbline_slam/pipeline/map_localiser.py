"""A mode's localiser for a map of any number of sessions."""

from collections.abc import Sequence

from plumbline_slam.core.errors import InputError
from plumbline_slam.core.settings import Settings
from plumbline_slam.map.runs import runs_of
from plumbline_slam.map.slam_map import Map
from plumbline_slam.pipeline.localiser import Localiser, Locator
from plumbline_slam.pipeline.messages import Message, Pose
from plumbline_slam.pipeline.mode import Mode
from plumbline_slam.place.measurement import PoseMeasurement


def localiser_for(mode: Mode, settings: Settings, stored: Map) -> Localiser:
    if mode.locate is None:
        raise InputError(f"the {mode.name} mode cannot use a stored map")
    locators, proofs = zip(*(mode.locate(settings, run) for run in runs_of(stored)), strict=True)
    return Localiser(_AnyRun(locators), proofs[0])


class _AnyRun:
    """The locators of a map's runs as one. Where runs overlap, the earliest takes precedence."""

    def __init__(self, locators: Sequence[Locator]) -> None:
        self._locators = self._ready = locators

    def hear(self, seen: Message, own: Pose) -> bool:
        self._ready = [locator for locator in self._locators if locator.hear(seen, own)]
        return bool(self._ready)

    def search(self) -> list[PoseMeasurement]:
        return [fix for locator in self._ready for fix in locator.search()]

    def covers(self, guess: PoseMeasurement) -> bool:
        return any(locator.covers(guess) for locator in self._ready)

    def refine(self, guess: PoseMeasurement) -> PoseMeasurement | None:
        return next(filter(None, (locator.refine(guess) for locator in self._ready)), None)
