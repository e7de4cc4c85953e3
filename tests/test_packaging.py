"""That setup.py, package.xml, scripts/ and the source agree. Needs no ROS and no network."""

import ast
import os
import re
import sys
from importlib.metadata import metadata, packages_distributions
from pathlib import Path
from xml.etree import ElementTree

import pytest
from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet
from packaging.utils import canonicalize_name

ROOT = Path(__file__).resolve().parents[1]
PACKAGE = "plumbline_slam"
MANIFEST = ElementTree.parse(ROOT / "package.xml").getroot()
RUNS_WITH = {entry.text for entry in MANIFEST.findall("exec_depend")}
SCRIPTS = sorted((ROOT / "scripts").iterdir())
FROM_THE_SYSTEM = {"numpy": "python3-numpy", "opencv-python-headless": "python3-opencv"}
PIP_ONLY = {
    "av",
    "backports.zstd",
    "g2opy",
    "lz4",
    "markupsafe",
    "numba",
    "pydantic",
    "rosbags",
    "shapely",
}
"""rosdep has no apt package of these, or cannot ask for the version; Jinja2 brings MarkupSafe."""


def setup_argument(name: str):
    """Read, not run: setuptools need not be installed beside the package."""
    tree = ast.parse((ROOT / "setup.py").read_text())
    (value,) = (n.value for n in ast.walk(tree) if isinstance(n, ast.keyword) and n.arg == name)
    return ast.literal_eval(value)


def requirements_in(name: str) -> list[str]:
    lines = (ROOT / "tools" / name).read_text().splitlines()
    return [line for line in lines if line and not line.startswith("#")]


def third_party_imports() -> set[str]:
    modules = set()
    for file in (ROOT / "src" / PACKAGE).rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                modules |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and node.level == 0:
                modules.add(node.module)
    # Each of the last two is imported only on the Python versions that have it.
    known = {*sys.stdlib_module_names, PACKAGE, "compression", "backports"}
    return {module.partition(".")[0] for module in modules} - known


def test_every_import_comes_from_pip_or_from_ros():
    extras = setup_argument("extras_require")
    lines = setup_argument("install_requires") + extras["view"] + extras["record3d"]
    required = {canonicalize_name(Requirement(line).name) for line in lines}
    # The system's OpenCV names no distribution, and OpenEXR's no module.
    from_pip = {"cv2", "OpenEXR"} | {
        module
        for module, distributions in packages_distributions().items()
        if required & set(map(canonicalize_name, distributions))
    }
    imports = third_party_imports()
    assert "numpy" in imports
    assert imports - from_pip - RUNS_WITH == set()


def test_beside_ros_pip_adds_all_but_what_must_stay_the_systems():
    needed = [
        line
        for line in setup_argument("install_requires")
        if Requirement(line).name not in FROM_THE_SYSTEM
    ]
    assert requirements_in("beside-ros.txt") == [*needed, "coverage>=7.6.1"]
    assert set(FROM_THE_SYSTEM.values()) <= RUNS_WITH


def test_rosdep_installs_every_requirement_that_it_can():
    keys = FROM_THE_SYSTEM | {"pillow": "python3-pil", "pyyaml": "python3-yaml"}
    names = {Requirement(line).name for line in setup_argument("install_requires")}
    wanted = {keys.get(name, f"python3-{name}") for name in names - PIP_ONLY} | {"python3-venv"}
    assert {key for key in RUNS_WITH if key.startswith("python3-")} == wanted


def test_the_oldest_versions_tried_are_the_oldest_allowed():
    pins = map(Requirement, requirements_in("ubuntu.txt") + requirements_in("oldest.txt"))
    tried = {pin.name.replace("-contrib", ""): str(pin.specifier) for pin in pins}
    allowed = {each.name: each for each in map(Requirement, setup_argument("install_requires"))}
    others = "av", "ezdxf", "numba", "pillow", "pydantic", "reportlab", "scipy", "shapely"
    for name in (*FROM_THE_SYSTEM, *others):
        assert tried[name].startswith(f"{allowed[name].specifier}.".replace(">=", "=="))


def test_no_python_is_promised_that_a_dependency_refuses():
    floor = setup_argument("python_requires").removeprefix(">=")
    assert floor in SpecifierSet(metadata("g2opy")["Requires-Python"])
    for page in ("README.md", "docs/guides/install.md"):
        assert f"Python {floor} or later" in (ROOT / page).read_text()


@pytest.mark.parametrize("field", ["version", "description", "license"])
def test_pip_and_ros_describe_the_same_package(field):
    assert MANIFEST.findtext(field) == setup_argument(field)


def test_the_ament_index_finds_the_package():
    assert MANIFEST.findtext("name") == PACKAGE
    assert (ROOT / "resource" / PACKAGE).is_file()


def test_the_scripts_are_the_executables_that_the_launch_files_name():
    text = "".join(file.read_text() for file in (ROOT / "launch").glob("*.xml"))
    named = re.findall(rf'(?:"{PACKAGE}" exec|"plumbline_executable" value)="(\w+)"', text)
    assert sorted(named) == [script.name for script in SCRIPTS]


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.name)
def test_a_script_starts_its_own_node_with_the_python_on_the_path(script):
    text = script.read_text()
    assert os.access(script, os.X_OK)
    assert text.startswith("#!/usr/bin/env python3\n")
    assert f'main(["{script.name}", ' in text


def test_colcon_does_not_take_the_tests_tf2_msgs_for_the_real_one():
    assert (ROOT / "tools/tf2_msgs/package.xml").is_file()
    assert (ROOT / "tools/COLCON_IGNORE").is_file()
