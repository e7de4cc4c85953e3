"""Runs the commands that docs/benchmarks.md names, and writes their tables into it.

The page is written whole after each command, so an interrupted run loses only that command's work.
A table that its command did not give stays as it was, and the exit status is then 1.
"""

import shlex
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

from page import FOLDER, PAGE, PageError, slots_in, tables_in, with_slots
from plumbline_slam.core.files import replacing
from running import new_parser

ROS_SCRIPTS = (
    "drivers.py",
    "live.py",
    "navigating.py",
)


def current_commit():
    def git(*arguments):
        return subprocess.check_output(["git", *arguments], cwd=FOLDER, text=True).strip()

    try:
        is_changed = git("status", "--porcelain", "--", ".", "../src")
        return git("rev-parse", "--short", "HEAD") + (", with changes" if is_changed else "")
    except (OSError, subprocess.CalledProcessError):
        return "an unknown commit"


def command_line(command, options):
    script, *words = shlex.split(command)
    peers = ["--peer-runner", options.peer_runner, "--peer-python", options.peer_python]
    meanings = {
        "DATA": [options.data],
        "WHOLE": [options.whole],
        "PEERS": peers if options.peer_runner else [],
    }
    python = options.ros_python if script in ROS_SCRIPTS else sys.executable
    return [python, FOLDER / script, *(each for w in words for each in meanings.get(w, [w]))]


def output_of(command, options):
    """What it printed, unless it failed: a table may then be cut short."""
    print(f"benchmarks/{command}", flush=True)
    lines = []
    try:
        with subprocess.Popen(
            command_line(command, options), cwd=FOLDER.parent, stdout=subprocess.PIPE, text=True
        ) as process:
            for line in process.stdout:
                print(line, end="", flush=True)
                lines.append(line)
    except OSError as error:
        print(error, file=sys.stderr)
        return ""
    return "" if process.returncode else "".join(lines)


def publish(path, section, command, output, commit, ran=None):
    """Gives how many of the command's tables the output lacks. `ran` takes the command's place."""
    tables, lacking = {tuple(header): rows for header, rows in tables_in(output) if rows}, []

    def filled(slot):
        if (slot.section, slot.command) != (section, command):
            return slot
        if (rows := tables.get(tuple(slot.columns))) is None:
            lacking.append(slot)
            print(f"{section}: no new table of {', '.join(slot.columns)}", file=sys.stderr)
            return slot
        return replace(slot, command=ran or command).filled(rows, commit)

    page = with_slots(path.read_text("utf-8"), filled)
    with replacing(path) as scratch:
        scratch.write_text(page, "utf-8")
    return len(lacking)


def chosen_commands(options):
    """Each section and command once, in the page's order. All is checked before anything runs."""
    slots = slots_in(options.page.read_text("utf-8"))
    known = dict.fromkeys(slot.section for slot in slots)
    if unknown := [name for name in options.sections if name not in known]:
        raise PageError(f"no section {', '.join(unknown)}; choose from {', '.join(known)}")
    slots = [slot for slot in slots if slot.section in (options.sections or known)]
    return list(dict.fromkeys((s.section, s.command) for s in slots if s.producer))


def full_path(text):
    """The scripts run in the project's folder. A link is kept, as it makes a Python a venv's."""
    return Path(text).absolute()


def parser():
    flags = new_parser(__doc__)
    flags.add_argument("sections", nargs="*", help="as the page's comments name them; or else all")
    flags.add_argument("--page", type=Path, default=PAGE)
    flags.add_argument("--data", type=full_path, default=".", help="the public recordings")
    flags.add_argument("--whole", type=full_path, default=".", help="the whole recordings")
    flags.add_argument("--peer-runner", type=full_path, help="the script that runs a peer")
    flags.add_argument("--peer-python", type=full_path, default=sys.executable)
    flags.add_argument("--ros-python", type=full_path, default=sys.executable)
    saved = flags.add_argument_group("in place of running one section")
    saved.add_argument("--saved", type=Path, help="a file with its script's output")
    saved.add_argument("--commit", help="at which that was made")
    saved.add_argument("--command", help="that made it, if it is not the page's")
    return flags


def main(arguments=None):
    options, lacking = parser().parse_args(arguments), 0
    if options.saved and not (options.commit and len(options.sections) == 1):
        parser().error("--saved needs --commit, and one section")
    if (options.commit or options.command) and not options.saved:
        parser().error("--commit and --command describe the file of --saved")
    try:
        for section, command in chosen_commands(options):
            commit = options.commit or current_commit()
            saved = options.saved and options.saved.read_text("utf-8")
            output = saved if options.saved else output_of(command, options)
            lacking += publish(options.page, section, command, output, commit, options.command)
    except (OSError, PageError) as error:
        parser().error(str(error))
    return int(lacking > 0)


if __name__ == "__main__":
    sys.exit(main())
