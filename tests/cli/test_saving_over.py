"""Results arrive as a whole set, and nothing that cannot be made again goes without a copy."""

import errno
import itertools
import os
import resource
import shutil
import signal
from pathlib import Path

import pytest

from capped import run_capped
from plumbline_slam import InputError, load_map
from plumbline_slam.cli import outputs
from plumbline_slam.cli.main import main
from plumbline_slam.core.files import Keep, result_set
from plumbline_slam.io.folder.writer import write_folder
from result_files import contents
from turning import turning_robot

STORED = Path(__file__).parents[1] / "maps" / "atlanta_v4.npz"


def write(folder, text, with_extra=False):
    with result_set(folder / "map.npz") as results:
        results.claim("map.npz", keep=Keep.ALWAYS).write_text(text)
        grid = results.claim("map.yaml", "map.pgm")
        grid.write_text(text)
        grid.with_suffix(".pgm").write_text(text)
        extra = results.claim("extra.txt")
        if with_extra:
            extra.write_text(text)


def texts(folder):
    return {name: data.decode() for name, data in contents(folder).items() if name[0] != "."}


@pytest.fixture(params=["hard links", "no hard links"])
def file_system(request, monkeypatch):
    def refuse(*_, **__):
        raise OSError(errno.EPERM, os.strerror(errno.EPERM))

    if request.param == "no hard links":
        monkeypatch.setattr(os, "link", refuse)


@pytest.mark.usefixtures("file_system")
def test_only_what_cannot_be_made_again_is_kept_and_each_once(tmp_path):
    write(tmp_path, "a", with_extra=True)
    for _ in range(2):
        (tmp_path / "map.pgm").write_text("edited")
        write(tmp_path, "a")
    for _ in range(4):
        write(tmp_path, "b")
    assert texts(tmp_path) == {
        **dict.fromkeys(("map.npz", "map.yaml", "map.pgm", "map.2.npz"), "b"),
        "map.1.npz": "a",
        "map.1/map.yaml": "a",
        "map.1/map.pgm": "edited",
    }


def test_a_foreign_file_that_is_not_in_the_way_stays_and_an_edited_stale_one_is_kept(tmp_path):
    (tmp_path / "extra.txt").write_text("foreign")
    write(tmp_path, "a")
    assert texts(tmp_path)["extra.txt"] == "foreign"
    write(tmp_path, "a", with_extra=True)
    (tmp_path / "extra.txt").write_text("edited")
    write(tmp_path, "a")
    extras = {name: text for name, text in texts(tmp_path).items() if "extra" in name}
    assert extras == {"extra.1.txt": "foreign", "extra.2.txt": "edited"}


def test_a_link_is_kept_as_a_link_and_its_target_is_left_alone(tmp_path):
    (tmp_path / "elsewhere").write_text("theirs")
    (tmp_path / "map.npz").symlink_to("elsewhere")
    write(tmp_path, "a")
    assert (tmp_path / "map.1.npz").readlink() == Path("elsewhere")
    assert (tmp_path / "elsewhere").read_text() == "theirs"


def test_with_a_damaged_ledger_all_is_kept(tmp_path):
    write(tmp_path, "a", with_extra=True)
    (tmp_path / ".plumbline.json").write_text("[1,")
    write(tmp_path, "b", with_extra=True)
    assert list(texts(tmp_path).values()).count("a") == 4


@pytest.mark.usefixtures("file_system")
@pytest.mark.parametrize("error", [OSError(errno.ENOSPC, "No space"), KeyboardInterrupt()])
def test_a_failure_at_any_renaming_undoes_those_before(tmp_path, monkeypatch, error):
    def replace(*paths, replace=os.replace):
        if next(calls) == failing:
            raise error
        replace(*paths)

    write(tmp_path, "a", with_extra=True)
    (tmp_path / "map.pgm").write_text("edited")
    before, names = contents(tmp_path), sorted(tmp_path.iterdir())
    monkeypatch.setattr(os, "replace", replace)
    for failing in range(4):  # noqa: B007
        calls = itertools.count()
        with pytest.raises((InputError, KeyboardInterrupt)):
            write(tmp_path, "b")
        assert (contents(tmp_path), sorted(tmp_path.iterdir())) == (before, names)


KILLED = """
os.{call} = lambda *_: os.kill(os.getpid(), signal.SIGKILL)
with result_set(path := Path(sys.argv[1])) as results:
    results.claim(path.name).write_text("new")
"""


@pytest.mark.parametrize("call", ["fsync", "replace"])
def test_after_a_kill_the_old_map_opens_and_a_later_save_clears_the_scraps(tmp_path, call):
    path = Path(shutil.copy(STORED, tmp_path / "map.npz"))
    imports = "import os, signal; from plumbline_slam.core.files import result_set"
    assert run_capped(KILLED.format(call=call), path, imports=imports).returncode == -signal.SIGKILL
    assert len(load_map(path).keyframes)
    (scrap,) = tmp_path.glob(".*.partial")
    os.utime(scrap, (0, 0))
    write(tmp_path, "a")
    assert not scrap.exists()
    assert [each.read_bytes() for each in tmp_path.glob("map.*.npz")] == [STORED.read_bytes()]


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    frames, _, truth = turning_robot()
    made = tmp_path_factory.mktemp("saving") / "folder"
    write_folder(made, frames[:4], truth)
    return made


@pytest.fixture
def run(recording, tmp_path):
    return lambda *flags: main(list(map(str, ["run", recording, "--out", tmp_path, *flags])))


def test_a_run_keeps_foreign_files_and_repeating_it_adds_one_map(run, tmp_path):
    assert run() == 0
    names = set(contents(tmp_path))
    foreign = {name: f"# Another program's {name}".encode() for name in names if name[0] != "."}
    for name, data in foreign.items():
        (tmp_path / name).write_bytes(data)
    assert [run() for _ in range(4)] == [0] * 4
    after = contents(tmp_path)
    assert set(foreign.values()) <= set(after.values())
    assert len(after) == len(names) + len(foreign) + 1


def test_a_grid_whose_map_is_gone_cannot_be_made_again(run, tmp_path):
    run()
    grid = (tmp_path / "map.pgm").read_bytes()
    (tmp_path / "map.npz").unlink()
    for resolution in (0.1, 0.2):
        assert run("--set", f"grid.resolution={resolution}") == 0
    assert [path.read_bytes() for path in tmp_path.glob("*/map.pgm")] == [grid]


def test_a_run_keeps_its_config_even_if_a_run_wrote_that(run, tmp_path):
    run("--set", "grid.resolution=0.1")
    config = (tmp_path / "settings.yaml").read_bytes()
    assert run("--config", tmp_path / "settings.yaml", "--set", "grid.resolution=0.2") == 0
    assert (tmp_path / "settings.1.yaml").read_bytes() == config


def test_a_disk_that_fills_at_the_last_file_leaves_the_earlier_run_as_it_was(
    run, tmp_path, monkeypatch, capsys
):
    def on_a_full_disk(*arguments, write=outputs.write_report):
        limits = resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.setrlimit(resource.RLIMIT_FSIZE, (2000, limits[1]))
        try:
            write(*arguments)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)

    run()
    before = contents(tmp_path)
    monkeypatch.setattr(outputs, "write_report", on_a_full_disk)
    assert run("--set", "grid.resolution=0.2") == 2
    assert capsys.readouterr().err.endswith(f"write {tmp_path / 'report.html'}: File too large\n")
    assert contents(tmp_path) == before


@pytest.mark.parametrize("name", ["camera.yaml", "plan.svg", "plan.dxf", "model.ply"])
def test_an_export_keeps_a_foreign_file_and_replaces_its_own(tmp_path, name):
    target = tmp_path / name
    target.write_text("mine")
    assert [main(["export", str(STORED), "--to", str(target)]) for _ in range(3)] == [0] * 3
    assert [path.read_text() for path in tmp_path.glob("*.[0-9]*")] == ["mine"]
