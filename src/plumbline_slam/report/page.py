"""Writing `report.html`: one page that holds its own styles, scripts, data and images."""

import math
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING, Any

from plumbline_slam.core.files import replacing
from plumbline_slam.map.floor_plan.drawing import draw_floor_plan
from plumbline_slam.report import figures, plan, scene, stretches
from plumbline_slam.report.charts import chart_data
from plumbline_slam.report.floor import floor_content
from plumbline_slam.report.packing import coordinates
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
    weak = stretches.weak_stretches(run)
    return {
        "run": run,
        "headline": figures.headline(run),
        "error_figures": figures.error_figures(run.error) if run.error else [],
        "stages": figures.stage_times(run),
        "samples": [(run.seconds(each.stamp), each.photo, each.is_lost) for each in run.samples],
        "floor": floor_content(draw_floor_plan(run.map)),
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
    environment.filters.update(
        number=figures.number, distance=figures.length, setting=figures.setting_text
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment


def _asset(name: str) -> str:
    return (files("plumbline_slam.report") / "assets" / name).read_text(encoding="utf-8")
