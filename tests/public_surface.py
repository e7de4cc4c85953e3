"""All that users may rely on, as one line for each name. public_surface.txt holds the promise."""

import inspect
import re
from collections.abc import Iterator
from xml.etree import ElementTree

import plumbline_slam
from manual import ROOT, spans, table
from plumbline_slam import ros
from plumbline_slam.cli.main import _parser
from plumbline_slam.core.settings import described
from plumbline_slam.io.settings import InputSettings
from plumbline_slam.live.settings import NodeSettings, PlayerSettings
from plumbline_slam.map.slam_map import MapPlanes, OccupancyGrid
from plumbline_slam.modes import load_mode, mode_names
from plumbline_slam.sim.simulation import WORLDS, SimSettings
from settings_page import choices

PROMISE = ROOT / "tests" / "public_surface.txt"
CALLED = "Camera", "Frame", "Ranges", "System", "load_map", "open_recording", "save_map"
"""Users call these. They only receive the other classes, or give them keywords."""


def promised() -> set[str]:
    return set(PROMISE.read_text("utf-8").splitlines()) if PROMISE.exists() else set()


def present() -> set[str]:
    return {*_python(), *_command_line(), *_settings(), *_ros()}


def commands() -> dict:
    """The parser of each command, by its name."""
    return _parser()._subparsers._group_actions[0].choices


def setting_groups() -> dict[str, dict]:
    groups = {name: load_mode(name).settings for name in mode_names()}
    groups |= {"sim": SimSettings, "node": NodeSettings, "play": PlayerSettings}
    return {owner: dict(described(group)) for owner, group in groups.items()}


def launch_arguments(name: str) -> list[str]:
    declared = ElementTree.parse(ROOT / "launch" / name).findall("group/arg")
    return [each.get("name") for each in declared]


def ros_names() -> dict[str, set[str]]:
    """As docs/reference/ros.md has them. tests/ros holds the nodes to that page."""
    headings = {"hears": "Inputs", "publishes": "Outputs", "serves": "Services"}
    return {
        verb: {name for row in table("reference/ros.md", heading) for name in spans(row[0])}
        - {"slam/..."}
        for verb, heading in headings.items()
    }


def _python() -> Iterator[str]:
    yield from (f"python {name}" for name in plumbline_slam.__all__)
    yield from (f"python ros.{name}" for name in ros.__all__)
    for name in CALLED:
        parameters = inspect.signature(getattr(plumbline_slam, name)).parameters.values()
        yield from _arguments(name, parameters)
    yield from _arguments("System.feed", _after_self(plumbline_slam.System.feed))
    yield from _arguments("Camera.sees", _after_self(plumbline_slam.Camera.sees))

    # A member is public if the page names it.
    named = set(re.findall(r"\w+", " ".join(spans(str(table("api.md", "Names"))))))
    classes = [getattr(plumbline_slam, name) for name in plumbline_slam.__all__]
    holders = {kind.__name__: kind for kind in classes if inspect.isclass(kind)}
    holders |= {"Map.planes": MapPlanes, "Map.grid": OccupancyGrid}
    holders["open_recording()"] = plumbline_slam.open_recording(ROOT / "rosbags" / "room")
    del holders["InputSettings"]
    for name, holder in holders.items():
        members = {
            *dir(holder),
            *getattr(holder, "__dataclass_fields__", getattr(holder, "__annotations__", ())),
        }
        yield from (f"python {name}.{member}" for member in members & named)


def _after_self(method) -> list[inspect.Parameter]:
    return list(inspect.signature(method).parameters.values())[1:]


def _arguments(function: str, parameters) -> Iterator[str]:
    for place, each in enumerate(parameters):
        if not each.name.startswith("_"):
            how = "by keyword" if each.kind is each.KEYWORD_ONLY else f"at {place}"
            yield f"python {function}({each.name}) {how}"
            if each.default is not each.empty:
                yield f"python {function}({each.name}) may be left out"


def _command_line() -> Iterator[str]:
    for command, parser in commands().items():
        for action in parser._actions:
            for flag in action.option_strings or [action.metavar]:
                if flag not in ("-h", "--help"):
                    yield f"command {command} {flag}"
                    yield from (f"command {command} {flag} {c}" for c in action.choices or ())
    yield from (f"command run --mode {name}" for name in mode_names())
    # A benchmark adds a world of its own, once any test has imported it.
    yield from (f"command sim WORLD {name}" for name in WORLDS if name != "surveyed_flat")


def _settings() -> Iterator[str]:
    groups = setting_groups()
    groups = {
        owner: {name: field for name, field in group.items() if not name.startswith("input.")}
        for owner, group in groups.items()
    } | {"input": dict(described(InputSettings))}
    for owner, group in groups.items():
        for name, field in group.items():
            yield f"setting {owner} {name}"
            yield from (f"setting {owner} {name} {choice}" for choice in choices(field))


def _ros() -> Iterator[str]:
    yield from (f"ros executable {file.name}" for file in (ROOT / "scripts").iterdir())
    for verb, names in ros_names().items():
        yield from (f"ros slam {verb} {name}" for name in names)
    for topic in ("lines", "vanishing_points", "planes"):
        rows = table("reference/messages.md", f"`{topic}`")
        yield from (f"ros table {topic} {name}" for row in rows for name in spans(row[0]))
    for file in (ROOT / "launch").glob("*.launch.xml"):
        yield f"ros launch {file.name}"
        yield from (f"ros launch {file.name} {name}" for name in launch_arguments(file.name))
