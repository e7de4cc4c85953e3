"""`--view` and `--save-view`. Rerun is imported only if one of them is given."""

import argparse
import importlib
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import TYPE_CHECKING

from plumbline_slam.cli.console import say
from plumbline_slam.cli.targets import results_at
from plumbline_slam.core.errors import InputError, printable
from plumbline_slam.map.slam_map import Map

if TYPE_CHECKING:
    from plumbline_slam.report.view.live_view import LiveView


def check_viewing(options: argparse.Namespace) -> None:
    """Refuse at once what could only fail after the recording has been opened."""
    if not (options.view or options.save_view):
        return
    if options.save_view and options.save_view.suffix != ".rrd":
        raise InputError(f"--save-view writes a Rerun recording; name it {options.save_view}.rrd")
    try:
        outlets = importlib.import_module("plumbline_slam.report.view.outlets")
    except ImportError as error:
        raise InputError(
            f"the view needs Rerun, an optional extra ({error}); install plumbline_slam[view], "
            'as with pip install ".[view]" in a clone'
        ) from error
    if options.view:
        outlets.check_display()


@contextmanager
def viewing(
    options: argparse.Namespace, name: str, stored: Map | None
) -> Iterator["LiveView | None"]:
    """The view that was asked for, if any. A saved one is written however the block ends."""
    if not (options.view or options.save_view):
        yield None
        return
    from plumbline_slam.report.view.live_view import LiveView
    from plumbline_slam.report.view.outlets import open_file, open_window

    # `close` passes no error to the result set, so a failed run's view is written too.
    with closing(ExitStack()) as saving:
        outlets = []
        if file := options.save_view:
            results = saving.enter_context(results_at(file, "--save-view"))
            outlets.append(open_file(results.claim(file.name)))
        if options.view:
            outlets.append(open_window())
        with closing(LiveView(printable(name), stored, outlets, say)) as view:
            yield view
