"""Reads the part of ROS 2's XML launch format that this project uses, with no ROS.

Whatever it does not know is an error, so a launch file cannot outgrow it unnoticed.
"""

import os
import re
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import yaml

PACKAGE = "plumbline_slam"
# The checkout has launch/ and config/ where the installed share folder has them.
SHARE = Path(__file__).resolve().parents[1]

CONDITIONS = {"if", "unless"}
ACTIONS = {"arg", "let", "group", "include", "node", "set_env"}
NODE_ATTRIBUTES = {"pkg", "exec", "namespace", "args", "output", "respawn", "respawn_delay"}
# For each tag: its attributes, and the tags that it may hold.
GRAMMAR: dict[str, tuple[set[str], set[str]]] = {
    "launch": (set(), ACTIONS),
    "group": (CONDITIONS, ACTIONS),
    "arg": ({"name", "default", "description"}, {"choice"}),
    "choice": ({"value"}, set()),
    "let": ({"name", "value"} | CONDITIONS, set()),
    "include": ({"file"} | CONDITIONS, {"arg"}),
    "include/arg": ({"name", "value"}, set()),
    "node": (NODE_ATTRIBUTES | CONDITIONS, {"env", "param", "remap"}),
    "set_env": ({"name", "value"}, set()),
    "env": ({"name", "value"}, set()),
    "param": ({"from", "name", "value", "type"}, set()),
    "remap": ({"from", "to"}, set()),
}
INNERMOST_SUBSTITUTION = re.compile(r"\$\(([^()]*)\)")

# Processes read these files long after `nodes` returns, so they last until Python exits.
_parameter_folder = tempfile.TemporaryDirectory(prefix="launch_parameters_")


class LaunchError(Exception):
    pass


@dataclass(frozen=True)
class LaunchedNode:
    package: str
    executable: str
    arguments: list[str]
    """The command line after the executable."""
    environment: dict[str, str]
    """What is added to the launcher's own environment."""
    respawn: bool


def nodes(launch_file: Path, **arguments: str) -> list[LaunchedNode]:
    """The processes that `ros2 launch FILE NAME:=VALUE...` would start, in order."""
    variables = _Variables(arguments)
    launched = list(_run(_load(launch_file), variables))
    if unknown := arguments.keys() - variables.declared:
        raise LaunchError(f"{launch_file.name} has no argument {sorted(unknown)}")
    return launched


class _Variables:
    def __init__(self, values: dict[str, str], declared: set[str] | None = None) -> None:
        self.values = dict(values)
        self.environment: dict[str, str] = {}
        self.declared = set() if declared is None else declared

    def inner_scope(self) -> "_Variables":
        inner = _Variables(self.values, self.declared)
        inner.environment |= self.environment
        return inner

    def expand(self, template: str) -> str:
        """Results wait behind placeholders, so that a user's text is never parsed."""
        results: list[str] = []

        def fill(text: str) -> str:
            return re.sub("\0([0-9]+)\0", lambda match: results[int(match[1])], text)

        def evaluate(match: re.Match[str]) -> str:
            if re.search("['\"]", match[1]):
                raise LaunchError(f"unknown quoting in {match[0]}")
            results.append(self._substitute([fill(word) for word in match[1].split()]))
            return f"\0{len(results) - 1}\0"

        while INNERMOST_SUBSTITUTION.search(template):
            template = INNERMOST_SUBSTITUTION.sub(evaluate, template)
        if "$" in template or "\\" in template:
            raise LaunchError(f"unknown syntax in {fill(template)!r}")
        return fill(template)

    def _substitute(self, words: list[str]) -> str:
        match words:
            case ["var", name] if name in self.values:
                return self.values[name]
            case ["env", name, default]:
                return os.environ.get(name, default)
            case ["find-pkg-share", package] if package == PACKAGE:
                return str(SHARE)
            case ["equals", left, right]:
                return str(left == right).lower()
            case ["not-equals", left, right]:
                return str(left != right).lower()
            case ["or", left, right]:
                return str(_boolean(left) | _boolean(right)).lower()
            case ["and", left, right]:
                return str(_boolean(left) & _boolean(right)).lower()
        raise LaunchError(f"unknown substitution or variable: $({' '.join(words)})")


def _boolean(text: str) -> bool:
    if text.lower() not in ("true", "false"):
        raise LaunchError(f"{text!r} is neither true nor false")
    return text.lower() == "true"


def _load(file: Path) -> Element:
    root = ElementTree.parse(file).getroot()
    if root.tag != "launch":
        raise LaunchError(f"unknown root tag <{root.tag}>")
    _check_grammar(root, GRAMMAR["launch"])
    return root


def _check_grammar(element: Element, rule: tuple[set[str], set[str]]) -> None:
    attributes, children = rule
    if unknown := element.attrib.keys() - attributes:
        raise LaunchError(f"unknown attribute {sorted(unknown)} of <{element.tag}>")
    for child in element:
        if child.tag not in children:
            raise LaunchError(f"unknown tag <{child.tag}> in <{element.tag}>")
        _check_grammar(child, GRAMMAR.get(f"{element.tag}/{child.tag}", GRAMMAR[child.tag]))


def _run(parent: Element, variables: _Variables) -> Iterator[LaunchedNode]:
    for action in parent:
        wanted = _boolean(variables.expand(action.get("if", "true")))
        if not wanted or _boolean(variables.expand(action.get("unless", "false"))):
            continue
        match action.tag:
            case "arg":
                _declare(action, variables)
            case "let":
                _assign(action, variables)
            case "set_env":
                variables.environment[action.attrib["name"]] = variables.expand(
                    action.attrib["value"]
                )
            case "group":
                yield from _run(action, variables.inner_scope())
            case "include":
                # As in ROS, an include opens no scope.
                included = _load(Path(variables.expand(action.attrib["file"])))
                for argument in action:
                    _assign(argument, variables)
                yield from _run(included, variables)
            case "node":
                yield _node(action, variables)


def _assign(element: Element, variables: _Variables) -> None:
    variables.values[element.attrib["name"]] = variables.expand(element.attrib["value"])


def _declare(argument: Element, variables: _Variables) -> None:
    name = argument.attrib["name"]
    variables.declared.add(name)
    if name not in variables.values:
        if "default" not in argument.attrib:
            raise LaunchError(f"the argument {name} is required")
        variables.values[name] = variables.expand(argument.attrib["default"])
    choices = [choice.attrib["value"] for choice in argument]
    if choices and variables.values[name] not in choices:
        raise LaunchError(f"{name} must be one of {choices}")


def _node(node: Element, variables: _Variables) -> LaunchedNode:
    def text(element: Element, attribute: str) -> str:
        return variables.expand(element.attrib[attribute])

    # Spaces inside a substitution do not end a word.
    words = re.findall(r"(?:\$\([^)]*\)|\S)+", node.get("args", ""))
    arguments = [*map(variables.expand, words), "--ros-args"]
    if "namespace" in node.attrib:
        arguments += ["-r", f"__ns:=/{text(node, 'namespace').strip('/')}"]
    for parameter in node.findall("param"):
        arguments += ["--params-file", _parameter_file(parameter, variables)]
    for remap in node.findall("remap"):
        arguments += ["-r", f"{text(remap, 'from')}:={text(remap, 'to')}"]
    return LaunchedNode(
        package=text(node, "pkg"),
        executable=text(node, "exec"),
        arguments=arguments,
        environment=variables.environment
        | {text(entry, "name"): text(entry, "value") for entry in node.findall("env")},
        respawn=_boolean(variables.expand(node.get("respawn", "false"))),
    )


def _parameter_file(parameter: Element, variables: _Variables) -> str:
    """Like launch_ros, passes even a single value in a file of its own."""
    if "from" in parameter.attrib:
        file = variables.expand(parameter.attrib["from"])
        if not Path(file).is_file():
            raise LaunchError(f"no parameter file {file}")
        return file
    convert = {"str": str, "int": int, "float": float, "bool": _boolean}.get(parameter.get("type"))
    if convert is None:
        raise LaunchError(f"unknown or missing type of the parameter {parameter.get('name')}")
    values = {parameter.attrib["name"]: convert(variables.expand(parameter.attrib["value"]))}
    with tempfile.NamedTemporaryFile("w", dir=_parameter_folder.name, delete=False) as stream:
        yaml.safe_dump({"/**": {"ros__parameters": values}}, stream)
    return stream.name
