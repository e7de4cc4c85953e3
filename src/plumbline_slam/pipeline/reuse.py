"""A mode as the runners use it: on a new map, or on a stored one."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

from plumbline_slam.core.errors import InputError
from plumbline_slam.core.settings import Settings
from plumbline_slam.map.slam_map import Map
from plumbline_slam.pipeline.localiser import Localiser
from plumbline_slam.pipeline.map_localiser import localiser_for
from plumbline_slam.pipeline.mode import Mode
from plumbline_slam.pipeline.session_mapping import SessionLoopClosing, SessionMapping
from plumbline_slam.pipeline.session_tracking import SessionTracking
from plumbline_slam.pipeline.stages import Stage
from plumbline_slam.pipeline.stored_stages import LocalisingTracking, Restarting, StoredMapping

_Maker = Callable[[Settings, Map], Localiser]


def on_new_map(mode: Mode) -> Mode:
    """The same mode, whose stages start a new session where the odometry broke."""
    return _sessions(mode, None, partial(localiser_for, mode))


def on_map(mode: Mode, stored: Map, localize: bool, source: str = "the map") -> Mode:
    """The same mode, whose stages localise in `stored` or extend it. Errors name `source`."""
    if stored.mode != mode.name:
        raise InputError(
            f"{source} is of the {stored.mode} mode, and this run has the {mode.name} mode; "
            f"choose {stored.mode}, or make a new map"
        )
    if not len(stored.keyframes):
        raise InputError(f"{source} has no keyframes; make a new map")
    defaults = mode.settings()
    try:
        # Report a damaged map now, not later on a stage's thread.
        unused = [localiser_for(mode, defaults, stored)]
    except InputError as error:
        raise InputError(f"{source} cannot be used: {error}") from error

    def localiser(settings: Settings, known: Map) -> Localiser:
        with suppress(IndexError):
            if settings == defaults and known is stored:
                return unused.pop()
        return localiser_for(mode, settings, known)

    return (_localising if localize else _sessions)(mode, stored, localiser)


def _localising(mode: Mode, stored: Map, localiser: _Maker) -> Mode:
    def tracking(settings: Settings) -> Stage:
        if mode.follow_map is not None:
            return mode.follow_map(settings, stored)
        own = LocalisingTracking(mode.tracking(settings), localiser(settings, stored))
        return mode.adapt_tracking(own, stored)

    return replace(
        mode.for_localising(),
        tracking=lambda settings: Restarting(partial(tracking, settings)),
        mapping=lambda _: StoredMapping(stored),
        loop_closing=lambda _: StoredMapping(stored),
    )


def _sessions(mode: Mode, stored: Map | None, localiser: _Maker) -> Mode:
    return replace(
        mode,
        tracking=lambda s: SessionTracking(
            partial(mode.tracking, s), partial(localiser, s), stored
        ),
        mapping=lambda s: SessionMapping(partial(mode.mapping, s), stored, mode.thin),
        loop_closing=lambda s: SessionLoopClosing(partial(mode.loop_closing, s)),
    )
