"""A floor plan as a DXF drawing, in metres in the map frame."""

import io
import math

import numpy as np
from ezdxf import units, zoom
from ezdxf.enums import MTextEntityAlignment
from ezdxf.filemanagement import new
from ezdxf.layouts.layout import Modelspace

from plumbline_slam.map.floor_plan import labels as plan_labels
from plumbline_slam.map.floor_plan.labels import Dimension, Labels
from plumbline_slam.map.floor_plan.plan import FloorPlan

RELEASE = "R2010"
LAYERS = {
    "WALLS": (7, 50),
    "DOORS": (30, 25),
    "UNSEEN": (8, 18),
    "ROOMS": (9, 9),
    "LABELS": (7, 18),
    "DIMENSIONS": (150, 13),
}
"""Each layer's AutoCAD colour, and line weight in hundredths of a millimetre."""
CAP_HEIGHT = 0.72
"""Height of capitals as a share of the font size. CAD measures text by its capitals."""
DASH, GAP = 0.8, 0.5
"""Dash and gap lengths, in units of the font size."""
_STYLE = "PLUMBLINE"


def as_dxf(plan: FloorPlan) -> bytes:
    """The DXF file. Lengths are dimension entities, which CAD programs update after an edit."""
    size = plan_labels.TEXT_SIZE * plan_labels.scale_of(plan)
    drawing = new(RELEASE, units=units.M)
    drawing.linetypes.add("UNSEEN", [(DASH + GAP) * size, DASH * size, -GAP * size])
    for name, (colour, weight) in LAYERS.items():
        drawing.layers.add(name, color=colour, lineweight=weight)
    drawing.layers.get("UNSEEN").dxf.linetype = "UNSEEN"
    # The outlines also run across doors and unseen sides, which are to print open.
    drawing.layers.get("ROOMS").dxf.plot = 0
    lengths = dict.fromkeys(("dimtsz", "dimgap", "dimexo", "dimexe", "dimasz"), size / 4)
    style = {"dimtxt": CAP_HEIGHT * size, "dimdec": 2, "dimzin": 0, "dimdsep": ord(".")}
    colours = dict.fromkeys(("dimclrd", "dimclre", "dimclrt"), LAYERS["DIMENSIONS"][0])
    drawing.dimstyles.new(_STYLE, {**lengths, **style, **colours, "dimlfac": 1, "dimtad": 0})

    space = drawing.modelspace()
    for room in plan.rooms:
        space.add_lwpolyline(room.corners.tolist(), close=True, dxfattribs={"layer": "ROOMS"})
    segments = {"WALLS": plan.walls, "DOORS": plan.doors, "UNSEEN": plan_labels.open_sides(plan)}
    for layer, all_ends in segments.items():
        for start, end in all_ends.tolist():
            space.add_line(start, end, dxfattribs={"layer": layer})
    _add_labels(space, plan_labels.label_plan(plan, size), size)
    points = plan_labels.points_of(plan)
    zoom.window(space, (points.min(axis=0) - 1).tolist(), (points.max(axis=0) + 1).tolist())
    text = io.StringIO()
    drawing.write(text)
    return drawing.encode(text.getvalue())


def _add_labels(space: Modelspace, labels: Labels, size: float) -> None:
    height = CAP_HEIGHT * plan_labels.NAME_GROWTH * size
    for label in labels.rooms:
        text = space.add_mtext("\n".join(label.lines), {"layer": "LABELS", "char_height": height})
        text.set_location(label.place.tolist(), attachment_point=MTextEntityAlignment.MIDDLE_CENTER)
    for dimension in labels.walls + labels.doors:
        _add_dimension(space, dimension)


def _add_dimension(space: Modelspace, dimension: Dimension) -> None:
    start, end = dimension.ends.tolist()
    space.add_linear_dim(
        base=np.add(start, dimension.offset).tolist(),
        p1=start,
        p2=end,
        location=dimension.place.tolist(),
        angle=math.degrees(plan_labels.reading_angle(dimension.ends)),
        dimstyle=_STYLE,
        dxfattribs={"layer": "DIMENSIONS"},
    ).render()
