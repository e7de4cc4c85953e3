"""The board laid out on paper, with a ruler and a caption.

Lengths are millimetres from the top left of the page, which lies on its long side unless the
pattern is taller than wide.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from plumbline_slam.core.errors import InputError
from plumbline_slam.frontend.board.markers import marker_cells
from plumbline_slam.frontend.board.pattern import BoardSettings, dark_squares, marker_squares

MM_PER_METRE = 1000.0
PAPERS = {
    "iso": {
        "A4": (297.0, 210.0),
        "A3": (420.0, 297.0),
        "A2": (594.0, 420.0),
        "A1": (841.0, 594.0),
        "A0": (1189.0, 841.0),
    },
    "us": {
        "Letter": (279.4, 215.9),
        "Tabloid": (431.8, 279.4),
        "ANSI C": (558.8, 431.8),
        "ANSI D": (863.6, 558.8),
        "ANSI E": (1117.6, 863.6),
    },
}
"""Each series from the smallest size that every printer takes, with the long side first."""
UNPRINTABLE = 5.0
"""The rim of the page that printers leave blank."""
MARGIN_SHARE = 0.35
"""White margin round the pattern, in squares. Detection needs to see where the squares end."""
FOOTER = 13.5
"""The height of the strip with the ruler and the caption, the unprintable rim included."""
FOOTER_WIDTH = 195.0
"""The width that the longest caption needs."""
RULER_LENGTH = 100
RULER_STEP = 10
"""Between two ticks."""
TICK_HEIGHT, STROKE = 3.0, 0.2
TEXT_SIZE, LINE_PITCH = 2.3, 2.8
"""The height of the type, and the distance between its lines."""


class Patch(NamedTuple):
    """A black rectangle."""

    left: float
    top: float
    width: float
    height: float


class Label(NamedTuple):
    """A line of black text."""

    left: float
    baseline: float
    text: str


class Sheet(NamedTuple):
    """One white page, and what is printed on it."""

    paper: str
    width: float
    height: float
    patches: list[Patch]
    labels: list[Label]


def lay_out(board: BoardSettings, series: str) -> Sheet:
    """The board on the smallest paper of a series in `PAPERS` that holds it."""
    square = board.square * MM_PER_METRE
    across, down = (board.columns + 1) * square, (board.rows + 1) * square
    margin = max(MARGIN_SHARE * square, UNPRINTABLE)
    for paper, size in PAPERS[series].items():
        for width, height in (size, size[::-1]) if across >= down else (size[::-1], size):
            left, top = (width - across) / 2, (height - FOOTER - down) / 2
            if min(left, top) >= margin:
                start, foot = (width - FOOTER_WIDTH) / 2, height - UNPRINTABLE
                patches = [*_pattern(board, left, top), *_ruler(start, height - FOOTER)]
                return Sheet(paper, width, height, patches, _caption(board, paper, start, foot))
    raise InputError(
        f"a pattern of {across:g} x {down:g} mm and its margin do not fit on {paper}, the largest "
        "paper; lower board.square, which is in metres, or board.columns and board.rows"
    )


def flags_for(board: BoardSettings) -> list[str]:
    """The `--set` flags that describe the board: one line, and a second for its markers."""
    lines = [["columns", "rows", "square"]]
    if board.pattern == "charuco":
        lines.append(["pattern", "dictionary", "marker_share"])
        lines[-1] += ["legacy_layout"] * board.legacy_layout
    return [
        " ".join(f"--set board.{name}={str(getattr(board, name)).lower()}" for name in names)
        for names in lines
    ]


def _pattern(board: BoardSettings, left: float, top: float) -> Iterator[Patch]:
    square = board.square * MM_PER_METRE
    for row, column in np.argwhere(dark_squares(board)).tolist():
        yield Patch(left + column * square, top + row * square, square, square)
    if board.pattern != "charuco":
        return
    side, inset = board.marker_share * square, (1 - board.marker_share) / 2
    for number, (column, row) in enumerate(marker_squares(board).tolist()):
        cells = marker_cells(board.dictionary, number)
        cell = side / len(cells)
        x, y = left + (column + inset) * square, top + (row + inset) * square
        for down, across in np.argwhere(cells).tolist():
            yield Patch(x + across * cell, y + down * cell, cell, cell)


def _ruler(left: float, top: float) -> Iterator[Patch]:
    yield Patch(left, top + TICK_HEIGHT - STROKE, RULER_LENGTH, STROKE)
    for place in range(0, RULER_LENGTH + 1, RULER_STEP):
        height = TICK_HEIGHT if place % (RULER_LENGTH // 2) == 0 else TICK_HEIGHT / 2
        yield Patch(left + place - STROKE / 2, top + TICK_HEIGHT - height, STROKE, height)


def _caption(board: BoardSettings, paper: str, left: float, foot: float) -> list[Label]:
    advice = f"This ruler must measure {RULER_LENGTH} mm. Print on {paper} at 100 %, not to fit."
    return [
        Label(left + RULER_LENGTH + TICK_HEIGHT, foot - 2 * LINE_PITCH, advice),
        *(
            Label(left, foot - (1 - line) * LINE_PITCH, text)
            for line, text in enumerate(flags_for(board))
        ),
    ]
