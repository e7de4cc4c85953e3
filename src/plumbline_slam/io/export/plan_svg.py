"""A floor plan as a dimensioned sheet, true to scale when printed. Lengths here are millimetres."""

import math
from collections.abc import Iterable
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.map.floor_plan import labels as plan_labels
from plumbline_slam.map.floor_plan.labels import Dimension, Labels
from plumbline_slam.map.floor_plan.plan import FloorPlan, Room

MM_PER_METRE = 1000.0
TEXT = plan_labels.TEXT_SIZE * MM_PER_METRE
MARGIN, FOOTER, MIN_WIDTH = 14.0, 26.0, 190.0
MAX_BAR = 50.0
BAR_METRES = (2, 5, 10)
"""The lengths that the scale bar may have."""
BAR_PARTS = 5
WALL_THICKNESS = 0.1
"""Metres drawn behind the face of a room's wall. Only the face is measured."""
JOINED = 0.02
"""Metres within which two ends are one corner."""
PARALLEL = math.radians(3.0)
"""Walls within this angle (rad) of parallel or perpendicular belong to one wing."""
TICK = 0.6
BASELINE = 0.36
"""From the middle of digits down to their baseline, in units of the text's size."""
INK, QUIET, MEASURE, DOOR = "#1d2530", "#6b7684", "#24527f", "#c2620a"
CLOSED_FILL, OPEN_FILL, DOOR_FILL = "#f6f1e7", "#eef2f6", "#fde6cc"
DASHED = {"stroke": QUIET, "stroke_width": 0.35, "stroke_dasharray": "1.8 1.2"}
FONT = "Helvetica, Arial, 'Liberation Sans', sans-serif"


def as_svg(plan: FloorPlan) -> bytes:
    """The plan is turned by at most 45°, so that most walls run along the sheet's edges."""
    turn = -_wall_direction(plan)
    plan = _turned(plan, turn)
    sheet = _Sheet(plan)
    labels = plan_labels.label_plan(plan, TEXT / sheet.per_metre)
    sheet.draw_building(plan)
    sheet.draw_labels(labels)
    sheet.draw_footer(plan, turn)
    indent(sheet.root)
    return bytes(tostring(sheet.root, encoding="utf-8", xml_declaration=True))


def _wall_direction(plan: FloorPlan) -> float:
    """The mean of the walls' directions, up to quarter turns and weighted by length."""
    steps = (plan.walls[:, 1] - plan.walls[:, 0]) @ np.array([1, 1j])
    # Walls of another wing must not tilt the main one, so only those near the best count.
    phases, lengths = np.exp(4j * np.angle(steps)), np.abs(steps)
    if not len(steps):
        return 0.0
    agree = np.abs(phases[:, None] - phases) < 4 * PARALLEL
    return float(np.angle((lengths * phases)[agree[(agree @ lengths).argmax()]].sum())) / 4


def _turned(plan: FloorPlan, angle: float) -> FloorPlan:
    turn = np.array([[math.cos(angle), math.sin(angle)], [-math.sin(angle), math.cos(angle)]])
    rooms = tuple(Room(room.corners @ turn, room.is_seen) for room in plan.rooms)
    return FloorPlan(plan.walls @ turn, plan.doors @ turn, rooms)


def _corners(walls: Array) -> list[Array]:
    """Short paths through the points where two walls meet, which a stroke mitres."""
    ends, others = walls.reshape(-1, 2), walls[:, ::-1].reshape(-1, 2)
    meet = np.linalg.norm(ends[:, None] - ends, axis=2) < JOINED
    return [np.array([others[a], ends[a], others[b]]) for a, b in np.argwhere(np.triu(meet, 1))]


def _add(parent: Element, tag: str, text: str | None = None, /, **attributes: object) -> Element:
    element = SubElement(parent, tag)
    element.text = text
    for name, value in attributes.items():
        written = _number(value) if isinstance(value, float) else str(value)
        element.set(name.replace("_", "-"), written)
    return element


def _number(value: float) -> str:
    return f"{value:.3f}".rstrip("0").rstrip(".")


def _path(lines: Iterable[Array], end: str = "") -> str:
    return "".join(
        "M" + "L".join(f"{_number(x)} {_number(y)}" for x, y in line) + end for line in lines
    )


class _Sheet:
    def __init__(self, plan: FloorPlan) -> None:
        points = plan_labels.points_of(plan)
        self.scale = plan_labels.scale_of(plan)
        self.per_metre = MM_PER_METRE / self.scale
        size = np.ptp(points, axis=0) * self.per_metre + 2 * MARGIN
        self.width, self.top_of_footer = max(math.ceil(size[0]), MIN_WIDTH), math.ceil(size[1])
        self._middle = (points.min(axis=0) + points.max(axis=0)) / 2
        width, height = f"{self.width:.0f}", f"{self.top_of_footer + FOOTER:.0f}"
        self.root = Element(
            "svg",
            {"font-family": FONT, "font-size": _number(TEXT), "fill": INK},
            xmlns="http://www.w3.org/2000/svg",
            width=f"{width}mm",
            height=f"{height}mm",
            viewBox=f"0 0 {width} {height}",
        )
        _add(self.root, "title", "Floor plan")
        _add(self.root, "rect", width=width, height=height, fill="white")

    def placed(self, metres: Array) -> Array:
        centre = np.array([self.width, self.top_of_footer]) / 2
        return np.asarray(centre + (metres - self._middle) * [self.per_metre, -self.per_metre])

    def draw_building(self, plan: FloorPlan) -> None:
        """Rooms are painted over the inner half of the walls' strokes, which leaves the faces."""
        walls, doors = self.placed(plan.walls), self.placed(plan.doors)
        thick = {"fill": "none", "stroke_width": 2 * WALL_THICKNESS * self.per_metre}
        _add(self.root, "path", id="thresholds", d=_path(doors), stroke=DOOR_FILL, **thick)
        bodies = _path([*walls, *map(self.placed, _corners(plan.walls))])
        _add(self.root, "path", id="wall-bodies", d=bodies, stroke=INK, **thick)
        rooms = _add(self.root, "g", id="rooms")
        for room in plan.rooms:
            fill = CLOSED_FILL if room.is_closed else OPEN_FILL
            _add(rooms, "path", d=_path([self.placed(room.corners)], "Z"), fill=fill)
        unseen = _path(self.placed(plan_labels.open_sides(plan)))
        _add(self.root, "path", id="unseen", d=unseen, fill="none", **DASHED)
        _add(self.root, "path", id="doors", d=_path(doors), stroke=DOOR, stroke_width=0.25)
        _add(self.root, "path", id="walls", d=_path(walls), stroke=INK, stroke_width=0.35)

    def draw_labels(self, labels: Labels) -> None:
        lengths = _add(self.root, "g", id="lengths", fill=MEASURE, text_anchor="middle")
        lines = [line for dimension in labels.walls for line in self._dimension_lines(dimension)]
        _add(lengths, "path", d=_path(lines), fill="none", stroke=MEASURE, stroke_width=0.13)
        for dimension in labels.walls:
            self._write(lengths, dimension)
        widths = _add(self.root, "g", id="door-widths", fill=DOOR, text_anchor="middle")
        for dimension in labels.doors:
            self._write(widths, dimension, DOOR_FILL)
        size = plan_labels.NAME_GROWTH * TEXT
        names = _add(self.root, "g", id="names", font_size=size, text_anchor="middle")
        for label in labels.rooms:
            (x, y), (name, area) = self.placed(label.place), label.lines
            _add(names, "text", name, x=x, y=y - 0.25 * size, font_weight="bold")
            _add(names, "text", area, x=x, y=y + 0.95 * size)

    def _dimension_lines(self, dimension: Dimension) -> list[Array]:
        """From each end to the text, with an arrowhead."""
        middle, lines = self.placed(dimension.place), []
        gap = plan_labels.LETTER_WIDTH * len(dimension.text) * TEXT / 2 + TICK
        for end in self.placed(dimension.ends + dimension.offset):
            if (distance := math.dist(end, middle)) > gap + 2 * TICK:
                inwards = (middle - end) / distance
                back, aside = end + 2 * TICK * inwards, inwards[::-1] * [-TICK, TICK] * 0.7
                lines.append(np.array([end, middle - gap * inwards]))
                lines.append(np.array([back + aside, end, back - aside]))
        return lines

    def _write(self, parent: Element, dimension: Dimension, backing: str | None = None) -> None:
        x, y = map(_number, self.placed(dimension.place))
        degrees = _number(-math.degrees(plan_labels.reading_angle(dimension.ends)))
        group = _add(parent, "g", transform=f"translate({x} {y}) rotate({degrees})")
        if backing:
            width = plan_labels.LETTER_WIDTH * len(dimension.text) * TEXT
            box = {"x": -width / 2, "y": -TEXT / 2, "width": width, "height": TEXT}
            _add(group, "rect", rx=TICK, fill=backing, **box)
        _add(group, "text", dimension.text, y=BASELINE * TEXT)

    def draw_footer(self, plan: FloorPlan, turn: float) -> None:
        footer = _add(self.root, "g", transform=f"translate({MARGIN:g} {self.top_of_footer})")
        width = self.width - 2 * MARGIN
        _add(footer, "path", d=f"M0 0H{width:g}", stroke=INK, stroke_width=0.25)
        _add(footer, "text", "Floor plan", y=7.0, font_size=1.7 * TEXT, font_weight="bold")
        _add(footer, "text", f"{_totals(plan)} · 1:{self.scale} · lengths in metres", y=12.0)
        _draw_legend(_add(footer, "g", transform="translate(0 17.5)", fill=QUIET))
        self._draw_bar(_add(footer, "g", transform=f"translate({width - MAX_BAR - 24:g} 8)"))
        axes = _add(footer, "g", transform=f"translate({width - 10:g} 13)", fill=QUIET)
        for name, angle in (("x", turn), ("y", turn + math.pi / 2)):
            x, y = math.cos(angle), -math.sin(angle)
            _add(axes, "path", d=f"M0 0L{6 * x:.2f} {6 * y:.2f}", stroke=QUIET, stroke_width=0.25)
            _add(axes, "text", name, x=8 * x, y=8 * y + BASELINE * TEXT, text_anchor="middle")

    def _draw_bar(self, parent: Element) -> None:
        metres = max(length for length in BAR_METRES if length * self.per_metre <= MAX_BAR)
        parts = min(metres, BAR_PARTS)
        step = metres * self.per_metre / parts
        bar = _add(parent, "g", id="scale-bar", stroke=INK, stroke_width=0.2)
        for part in range(parts):
            fill = "white" if part % 2 else INK
            _add(bar, "rect", x=part * step, width=step, height=1.4, fill=fill)
        _add(parent, "text", "0", y=-1.2, text_anchor="middle")
        _add(parent, "text", f"{metres} m", x=parts * step, y=-1.2, text_anchor="middle")


def _totals(plan: FloorPlan) -> str:
    if not plan.rooms:
        return "No rooms"
    bound = "" if all(room.is_closed for room in plan.rooms) else "≥ "
    count, area = len(plan.rooms), sum(room.area for room in plan.rooms)
    return f"{count} room{'s' * (count > 1)}, {bound}{area:.1f} m²"


def _draw_legend(parent: Element) -> None:
    keys: dict[str, dict[str, object]] = {
        "wall": {"stroke": INK, "stroke_width": 1.4},
        "door": {"stroke": DOOR, "stroke_width": 0.5},
        "not seen": DASHED,
    }
    for index, (name, style) in enumerate(keys.items()):
        _add(parent, "path", d=f"M{20 * index} 0h7.8", **style)
        _add(parent, "text", name, x=20 * index + 9.3, y=BASELINE * TEXT)
