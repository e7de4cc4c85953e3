"""Writing `report.html`: one page that holds its own styles, scripts, data and images."""

import json
import math
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING, Any

from plumbline_slam.core.files import replacing
from plumbline_slam.io.export.plan_svg import as_svg
from plumbline_slam.map.floor_plan.drawing import draw_floor_plan
from plumbline_slam.map.floor_plan.labels import area_text, points_of, room_name
from plumbline_slam.report import plan, scene, stretches
from plumbline_slam.report.charts import chart_data
from plumbline_slam.report.packing import coordinates, data_uri
from plumbline_slam.report.paths import path_lines
from plumbline_slam.report.record import RunRecord, Sample

if TYPE_CHECKING:
    import jinja2

__all__ = ["RunRecord", "Sample", "write_report"]


def write_report(path: Path, run: RunRecord) -> None:
    """Write the page, whole or not at all."""
    html = _environment().get_template("page.html").render(_content(run))
    with replacing(path) as scratch:
        # A file name that is not UTF-8 reaches us with lone surrogates in it.
        scratch.write_text(html, encoding="utf-8", errors="replace")


def _content(run: RunRecord) -> dict[str, Any]:
    cut = scene.cut_height(run.map, run.trajectory.positions)
    has_surfaces = bool(len(run.map.points) or len(run.map.planes))
    weak, floor = stretches.weak_stretches(run), draw_floor_plan(run.map)
    return {
        "run": run,
        "floor_uri": data_uri("svg+xml", as_svg(floor)) if len(points_of(floor)) else None,
        "rooms": floor.rooms,
        "stretches": weak,
        "listed_stretches": stretches.longest(weak),
        "has_surfaces": has_surfaces,
        "cut": cut if has_surfaces and math.isfinite(cut) else None,
        "greys": {"free": plan.FREE_GREY, "occupied": plan.OCCUPIED_GREY},
        "data": {
            "path": path_lines(run),
            "grid": plan.grid_picture(run.map.grid),
            "walls": coordinates(plan.wall_segments(run.map.planes)),
            "landmarks": plan.landmark_lines(run.map.lines),
            "scene": scene.scene_data(run.map, cut),
            "charts": chart_data(run),
        },
    }


def _environment() -> "jinja2.Environment":
    # Loaded only now, so that the first pose does not wait for it.
    import jinja2
    from markupsafe import Markup

    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(_asset),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    # Styles and scripts bypass the template engine, so that their braces are never its syntax.
    environment.globals["inline"] = lambda name: Markup(_asset(name))
    environment.filters.update(number=_number, distance=_distance, angle=_angle, setting=_setting)
    environment.filters.update(room_name=room_name, area=area_text)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment


def _asset(name: str) -> str:
    return (files("plumbline_slam.report") / "assets" / name).read_text(encoding="utf-8")


def _number(value: float | None, decimals: int = 0, unit: str = "") -> str:
    """`1,234.5 ms`, or a dash for a value that is missing or not finite."""
    if value is None or not math.isfinite(value):
        return "\N{EN DASH}"
    return f"{value:,.{decimals}f}{unit}"


def _distance(metres: float) -> str:
    return _number(metres * 1000, 1, " mm") if metres < 1 else _number(metres, 2, " m")


def _angle(radians: float) -> str:
    return _number(math.degrees(radians), 2, "°")


def _setting(value: Any) -> str:
    """As one would write it in a YAML file."""
    if value is None or isinstance(value, bool | list | tuple):
        return json.dumps(value, default=str, ensure_ascii=False)
    return str(value)
