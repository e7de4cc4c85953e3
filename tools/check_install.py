"""Installs Plumbline as a stranger would, away from the checkout, and runs every mode there.

Standard library only.
"""

import argparse
import json
import os
import subprocess
import sys
import venv
import zipfile
from pathlib import Path

RUNS = {
    "atlanta": ("room --set duration=2 --set rate=10", ""),
    "manhattan": ("flat --set duration=15", ""),
    "particle": ("circle --set duration=15", ""),
    "wall_floor": ("halls --set duration=4", ""),
    "chessboard": ("tour --set duration=2 --set rate=12", "--set board.square=0.04"),
}
"""For each mode, the arguments of `sim` and any further ones of `run`."""
FILES = "trajectory.tum", "online.tum", "map.npz", "map.yaml", "map.pgm", "report.html"
MIN_TRACKED = 0.8
"""Of the frames."""
MAX_ATE = 0.1
"""Metres."""


def call(folder: Path, program: str, *arguments: str, status: int = 0) -> str:
    """All that one of the environment's programs says."""
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(
        [folder / "venv" / "bin" / program, *arguments],
        cwd=folder,
        env=environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        check=False,
    )
    if done.returncode != status:
        sys.exit(f"{done.stdout}status {done.returncode}: {program} {' '.join(arguments)}")
    return done.stdout


def contents(results: Path) -> dict[str, bytes]:
    """Of the trajectories, and of the map's arrays, which have every bit."""
    with zipfile.ZipFile(results / "map.npz") as stored:
        arrays = {name: stored.read(name) for name in stored.namelist()}
    return arrays | {path.name: path.read_bytes() for path in results.glob("*.tum")}


def check_mode(folder: Path, mode: str) -> None:
    world, settings = (words.split() for words in RUNS[mode])
    call(folder, "plumbline", "sim", *world, "--out", f"in/{mode}")
    run = "run", f"in/{mode}", "--mode", mode, *settings
    call(folder, "plumbline", *run)
    results = folder / "out" / mode
    if missing := [name for name in FILES if not (results / name).is_file()]:
        sys.exit(f"{mode} left no {', '.join(missing)}")
    summary = json.loads((results / "summary.json").read_text())
    outcome = "{mode}: tracked {tracked} of {frames} frames, ATE {ate:.4f} m".format(**summary)
    if not (summary["tracked"] > MIN_TRACKED * summary["frames"] and summary["ate"] < MAX_ATE):
        sys.exit(f"too poor a result. {outcome}")
    # The first run compiled its kernels, and this one loads them.
    call(folder, "plumbline", *run, "--out", f"again/{mode}")
    first, second = (contents(each) for each in (results, folder / "again" / mode))
    if differing := [name for name in first if first[name] != second.get(name)]:
        sys.exit(f"{mode} gives another {', '.join(differing)} with cached kernels")
    print(outcome, flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("source", help="what pip installs: a wheel, or a git+file:// URL")
    parser.add_argument("folder", type=Path, help="a new one, for the environment and the runs")
    options = parser.parse_args()
    source, folder = options.source, options.folder.resolve()
    if folder.exists():
        sys.exit(f"{folder} exists; name a new folder")
    venv.create(folder / "venv", symlinks=True, with_pip=True)
    call(folder, "pip", "install", source if "://" in source else str(Path(source).resolve()))

    listing = "from plumbline_slam.modes import mode_names; print(*mode_names())"
    if set(modes := call(folder, "python", "-c", listing).split()) != set(RUNS):
        sys.exit(f"the installed modes are {modes}, and this script runs {list(RUNS)}")
    for mode in RUNS:
        check_mode(folder, mode)
    if "[view]" not in call(folder, "plumbline", "run", "in/atlanta", "--view", status=2):
        sys.exit("--view does not name the extra that it lacks")


if __name__ == "__main__":
    main()
