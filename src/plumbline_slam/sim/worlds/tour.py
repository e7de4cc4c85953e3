"""From a printed board, once round a furnished room looking outward, and back to the board."""

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se3
from plumbline_slam.sim import fittings, furniture, printed_board
from plumbline_slam.sim.detour import OFFSET, TURN, Detour
from plumbline_slam.sim.printed_board import Pattern
from plumbline_slam.sim.route import KNOT_INTERVAL, Route, eased, paced
from plumbline_slam.sim.scene import SceneBuilder, placed
from plumbline_slam.sim.walls import Wall, corners_of, walls_round
from plumbline_slam.sim.world import World
from plumbline_slam.sim.worlds import room

VARIANTS = ("charuco", "even", "upright")
PATTERNS = {
    "plain": Pattern(10, 7),
    "charuco": Pattern(10, 7, markers=True),
    "even": Pattern(9, 7),
    "upright": Pattern(10, 7),
}
"""Board sizes in squares; each axis has one inner corner fewer."""
WALL_DISTANCES = (2.9, 3.7)
"""Range of the distance from the room's centre to a wall, in metres."""
RADIUS = 8.0 / (2 * np.pi)
"""Radius of the circle that is walked, in metres."""
CAMERA_HEIGHT = 1.3
"""Metres."""
LOOK_TIME, CIRCLE_TIME, RAISE_TIME = 2.0, 20.0, 2.5
"""Seconds for each look at the board, for the circle, and for pitching up or down."""
SLIDES = (0.22, 0.28)
"""Range of the camera's sideways motion during a look at the board, in metres."""
FOLLOWING = 1.5
"""In a look, the radians that the camera turns back to the board for each radian of the circle."""
FLAT_TILT, UPRIGHT_TILT, CIRCLE_TILT = np.radians([37.0, 19.0, 10.0])
"""Downward pitch (rad): for a flat board, for an upright one, and on the circle."""
TABLE_SIZE = (0.75, 0.5, 0.76)
"""Length, depth and height of the board's table, in metres."""
TABLE_GAP = 0.54
"""Metres from the circle to the table's middle. Any farther, and it could meet the furniture."""
UPRIGHT_SETBACK = 0.16
"""Metres by which a standing board is behind the table's middle."""
MAX_SKEW = np.radians(8.0)
"""Maximum yaw of the board on its table, in radians."""
BOOK_SIZE, BOOK_OVERLAP = (0.22, 0.17, 0.012), (0.17, 0.13)
"""The book on a ChArUco board, and how far it reaches over the pattern in x and y, in metres."""


def build(
    rng: np.random.Generator, out_of_true: float, detour: Detour, variant: str = "plain"
) -> World:
    corners = corners_of(room.wall_azimuths(rng), rng.uniform(*WALL_DISTANCES, 4))
    walls = walls_round(corners, out_of_true, rng)
    scene = SceneBuilder(rng)
    _add_chair_and_poster(scene, room.add_furnished_room(scene, walls))

    bearing, upright = rng.uniform(0, 2 * np.pi), variant == "upright"
    route = _there_and_back(
        bearing, rng.uniform(*SLIDES), UPRIGHT_TILT if upright else FLAT_TILT, detour
    )
    # The table's y points away from the camera, so the print is seen the right way up.
    world_from_table = placed(0, 0, 0, bearing) @ placed(RADIUS + TABLE_GAP, 0, 0, -np.pi / 2)
    furniture.add_bare_table(scene, world_from_table, *TABLE_SIZE)
    pattern = PATTERNS[variant]
    top = world_from_table @ placed(0, 0, TABLE_SIZE[2], rng.uniform(-MAX_SKEW, MAX_SKEW))
    world_from_board = top @ (_standing(pattern) if upright else _lying())
    printed_board.add_board(scene, world_from_board, pattern)
    if pattern.markers:
        _add_book(scene, world_from_board, pattern)
    return World(scene.build(), walls, route, world_from_board=world_from_board)


def _add_chair_and_poster(scene: SceneBuilder, wall: Wall) -> None:
    """The middle of a wall this long would otherwise fill the view with plaster."""
    middle = wall.length / 2
    furniture.add_chair(scene, wall.frame(middle, out=furniture.CHAIR_SIDE / 2 + 0.03))
    scene.add_face(wall.face(middle, 0.002, 1.4), (0.42, 0.59), fittings.artwork(scene))


def _lying() -> Array:
    """`top_from_board`, where the table's top is at z = 0."""
    return placed(0, 0, printed_board.THICKNESS)


def _standing(pattern: Pattern) -> Array:
    """`top_from_board` for a card on its lower edge."""
    up = pattern.size[1] / 2 + printed_board.MARGIN
    return se3.from_vector(np.array([0, UPRIGHT_SETBACK, up, np.pi / 2, 0, 0]))


def _add_book(scene: SceneBuilder, world_from_board: Array, pattern: Pattern) -> None:
    """A book on any one of the four corners."""
    reach = pattern.size / 2 - BOOK_OVERLAP + np.array(BOOK_SIZE[:2]) / 2
    x, y = scene.rng.choice([-1, 1], 2) * reach
    book = world_from_board @ placed(x, y, BOOK_SIZE[2] / 2)
    scene.add_box(book, BOOK_SIZE, fittings.artwork(scene))


def _there_and_back(bearing: float, slide: float, tilt: float, detour: Detour) -> Route:
    """A step to the left past the board at `bearing`, a full circle, and the step back."""
    duration = CIRCLE_TIME + 2 * LOOK_TIME
    times = np.linspace(0.0, duration, round(duration / KNOT_INTERVAL) + 1)
    # The second half mirrors the first, so the path ends where it began.
    from_ends = np.minimum(times, duration - times)
    aside = slide / RADIUS * (eased(from_ends, 0.0, LOOK_TIME) - 0.5)
    away = eased(from_ends, LOOK_TIME, LOOK_TIME + RAISE_TIME)
    bearings = bearing + aside + 2 * np.pi * np.interp(times - LOOK_TIME, *paced(CIRCLE_TIME))
    # A later visit keeps inside, since the table is outside.
    positions = (RADIUS - abs(detour.stray(OFFSET))) * np.column_stack(
        [np.cos(bearings), np.sin(bearings)]
    )
    headings = bearings - (1 + FOLLOWING) * aside * (1 - away) + detour.stray(TURN)
    return Route(times, positions, headings, CAMERA_HEIGHT, tilt, (tilt - CIRCLE_TILT) * away)
