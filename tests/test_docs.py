"""What the README and the docs link to, name and tell people to type."""

import re
import runpy
import shlex
import shutil
import subprocess
import sys
from contextlib import suppress
from xml.etree import ElementTree

import pytest
import yaml

from manual import DOCS, PAGES, ROOT, anchors, blocks, prose, spans
from plumbline_slam import InputError
from plumbline_slam.cli.main import main
from plumbline_slam.cli.overrides import run_settings, typed_values
from plumbline_slam.core.settings import checked, flattened
from plumbline_slam.modes import load_mode, mode_names
from plumbline_slam.sim.simulation import SimSettings, settings_for
from public_surface import commands, launch_arguments, setting_groups

PARSERS = commands()
SETTINGS = {name for group in setting_groups().values() for name in group}
QUICK_COMMANDS = "board", "export", "settings"
"""These are run. The others take seconds, have tests of their own, and are only parsed."""
PLACEHOLDER = re.compile(r"(?<![\w/.$])[A-Z]{2,}\b|\.\.\.")

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    """An empty place to work in, which has the files that the examples name."""
    for name in ("rosbags", "config"):
        (tmp_path / name).symlink_to(ROOT / name)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def links(page):
    targets = re.findall(r"\]\(([^)\s]+)\)|\bsrc=\"([^\"]+)\"", prose(page))
    for target in filter(lambda each: "://" not in each, map("".join, targets)):
        file, _, anchor = target.partition("#")
        yield target, (page.parent / file).resolve() if file else page, anchor


def typed_lines(page):
    """The lines of the shell blocks, joined where they go on, and the spans of the text."""
    code = "\n".join(blocks(page, "sh") + blocks(page, ""))
    return re.sub(r"\\\n|\n +(?=\[)", " ", code).splitlines(), spans(prose(page))


def calls(program, lines):
    for line in lines:
        if found := re.match(rf"(?:\$ )?(?:[\w.~/-]+/)?{program} (.*)", line):
            yield shlex.split(found[1], comments=True)


@each_page
def test_links_and_anchors_lead_somewhere(page):
    assert [
        target
        for target, file, anchor in links(page)
        if not file.exists() or (anchor and anchor not in anchors(file))
    ] == []


def test_every_page_can_be_reached_from_the_readme():
    reached = [PAGES[0]]
    for page in reached:
        reached += {file for _, file, _ in links(page) if file.suffix == ".md"} - set(reached)
    assert set(DOCS.rglob("*.md")) - set(reached) == set()


def test_the_source_files_that_are_named_exist():
    folders = "src", "tests", "tools", "benchmarks", "examples", "launch", "config"
    files = [ROOT / "setup.py", *(f for folder in folders for f in (ROOT / folder).rglob("*.*"))]
    named = {
        (page.name, span)
        for page in PAGES
        for span in spans(prose(page))
        if re.fullmatch(r"[a-z_/*]+\.py|(config|launch)/[a-z_.\d]+", span)
    }
    tails = {"/".join(file.parts[-n:]) for file in files for n in range(1, 6)}
    missing = [each for each in named if each[1] not in tails]
    assert [each for each in missing if not any(file.match(each[1]) for file in files)] == []


@each_page
def test_the_settings_that_are_named_exist(page):
    sections = "|".join({name.partition(".")[0] for name in SETTINGS if "." in name})
    text = page.read_text("utf-8")
    dotted = re.findall(rf"`((?:{sections})\.[a-z_]+)[`=:]", text)
    assigned = re.findall(r"--set ([a-z_.]+)=|-p ([a-z_.]+):=", text)
    named = {*dotted, *map("".join, assigned)} - {"use_sim_time"}
    assert [name for name in named - SETTINGS if not re.search(r"\.(py|ply|pdf|txt)$", name)] == []


@each_page
def test_the_commands_are_taken_as_they_are_written(page, checkout):
    lines, mentions = typed_lines(page)
    for command, *words in calls("plumbline", lines + mentions):
        if command in ("--help", "COMMAND", "map"):  # `plumbline map` names the file format.
            continue
        flags = set(re.findall(r"(?<![\w-])--[\w-]+", " ".join(words).partition("--ros-args")[0]))
        assert flags <= set(PARSERS[command]._option_string_actions), (command, words)
    for command, *words in calls("plumbline", lines):
        if command not in PARSERS or PLACEHOLDER.search(" ".join(words)):
            continue
        options = PARSERS[command].parse_args(words)
        if command == "export":
            options.map.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / "tests/maps/atlanta_v4.npz", options.map)
        if command in QUICK_COMMANDS:
            assert main([command, *words]) == 0
        elif command == "sim":
            settings_for(options.world, checked(SimSettings, *typed_values(options)))
        elif command == "run":
            modes = mode_names() if options.mode == "auto" else [options.mode]
            assert modes_that_take(typed_values(options)[0], modes), words


def modes_that_take(values, modes):
    taking = []
    for mode in map(load_mode, modes):
        with suppress(InputError):
            taking.append(checked(run_settings(mode), values))
    return taking


@each_page
def test_the_launch_lines_name_files_nodes_and_arguments_that_exist(page):
    lines = [line for each in typed_lines(page) for line in each]
    for file, *words in calls("ros2 launch plumbline_slam", lines):
        given = {word.partition(":=")[0] for word in words if ":=" in word}
        files = {file.replace("MODE", "atlanta"), "slam.launch.xml"}
        assert given <= {name for each in files for name in launch_arguments(each)}
    for node, *_ in calls(r"(?:ros2 run plumbline_slam|python -m plumbline_slam\.ros)", lines):
        assert node == "NODE" or (ROOT / "scripts" / node).is_file()


@each_page
def test_the_blocks_of_python_yaml_and_xml_work(page, checkout):
    """tests/ros runs those that need ROS."""
    for code in blocks(page, "python"):
        if not re.search(r"rclpy|_msgs", code):
            exec(compile(code, str(page), "exec"), {})
    for code in blocks(page, "yaml"):
        assert modes_that_take(yaml.safe_load(code), mode_names())
    for code in blocks(page, "xml"):
        for include in ElementTree.fromstring(code).iter("include"):
            assert (ROOT / include.get("file").partition(")/")[2]).is_file()
            assert {each.get("name") for each in include} <= {*launch_arguments("slam.launch.xml")}


def test_nav2s_parameters_are_merged_by_the_script_on_its_page(tmp_path):
    (script,) = re.findall(
        r"<<'END'\n(.*?)^END", "".join(blocks(DOCS / "guides/nav2.md", "sh")), re.S | re.M
    )
    costmap = {"local_costmap": {"ros__parameters": {"rolling_window": True}}}
    (tmp_path / "own.yaml").write_text(yaml.safe_dump({"local_costmap": costmap}))
    command = [sys.executable, "-c", script, tmp_path / "own.yaml", ROOT / "config/nav2.yaml"]
    merged = yaml.safe_load(subprocess.run(command, capture_output=True, check=True).stdout)
    ours = flattened(yaml.safe_load((ROOT / "config/nav2.yaml").read_text()))
    assert flattened(merged) == ours | flattened(costmap, "local_costmap.")


@pytest.mark.slow
@pytest.mark.parametrize("file", sorted((ROOT / "examples").glob("*.py")), ids=lambda f: f.name)
def test_an_example_runs_as_its_docstring_says(file, checkout, monkeypatch):
    (arguments,) = calls("python", map(str.strip, file.read_text().splitlines()))
    monkeypatch.setattr(sys, "argv", arguments)
    runpy.run_path(str(ROOT / arguments[0]), run_name="__main__")
    assert len(list((checkout / arguments[-1]).iterdir())) > 10
