"""`plumbline board`."""

import argparse

from plumbline_slam.cli.console import say
from plumbline_slam.cli.overrides import own_values
from plumbline_slam.cli.targets import write_result
from plumbline_slam.core.errors import InputError
from plumbline_slam.core.files import Keep
from plumbline_slam.core.settings import Settings, checked, described
from plumbline_slam.frontend.board.pattern import BoardSettings, symmetries
from plumbline_slam.frontend.board.sheet import RULER_LENGTH, flags_for, lay_out
from plumbline_slam.io.export.sheet_file import SHEET_FORMATS


class _PrintSettings(Settings):
    board: BoardSettings = BoardSettings()


def execute(options: argparse.Namespace) -> int:
    encode = SHEET_FORMATS.get(options.out.suffix.lower())
    if encode is None:
        raise InputError(
            f"cannot tell a format from the name {options.out}; end --out with .pdf or .svg"
        )
    overrides = own_values(options, dict(described(BoardSettings)), "board")
    board = checked(_PrintSettings, *overrides).board
    sheet = lay_out(board, options.paper)
    write_result(options.out, "--out", encode(sheet), Keep.IF_DIFFERENT)
    if len(symmetries(board)) > 1:
        say(
            "This board looks the same after a half turn. One with an odd and an even count of "
            "inner corners, such as 9x6, does not."
        )
    print(
        f"Wrote {options.out}. Print it on {sheet.paper} at 100 %, check that its ruler measures "
        f"{RULER_LENGTH} mm, and fix it to something flat. Then run with:"
    )
    print(" ".join(flags_for(board)))
    return 0
