"""YAML, JSON (which is YAML too) and OpenCV's XML, as plain values within the limits."""

import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import yaml
from yaml.composer import Composer

from plumbline_slam.core.errors import InputError
from plumbline_slam.core.files.reading import read_text
from plumbline_slam.core.files.values import MAX_VALUES, Extent, add_entry, scalar

_REPAIRS = (
    # OpenCV's `%YAML:1.0` is no valid directive, `//` is how people comment JSON, and a fence
    # comes with what is copied from a page.
    (re.compile(r"^(?:%YAML|```| *//).*", re.MULTILINE), ""),
    # OpenCV needs no space after a key's colon.
    (re.compile(r"^( *[A-Za-z_][\w.]*):(?=[^\s:])", re.MULTILINE), r"\1: "),
    (yaml.reader.Reader.NON_PRINTABLE, "\N{REPLACEMENT CHARACTER}"),
)


def read_yaml(path: Path) -> dict[str, Any]:
    """The mapping in a YAML or JSON file; an empty file gives an empty one."""
    documents = yaml_documents(read_text(path), str(path))
    content: Any = next(documents, {})
    if not isinstance(content, dict):
        raise InputError(f"{path} must hold `key: value` lines")
    refuse_more(documents, str(path))
    return content


def refuse_more(documents: Iterator[Any], source: str) -> None:
    """Refuse a second document after `---`, which would otherwise be silently ignored."""
    if next(documents, None) is not None:
        raise InputError(f"{source} holds several documents, parted by `---`; keep one")


def yaml_documents(text: str, source: str) -> Iterator[Any]:
    """The documents that are not empty, each parsed when it is asked for. Errors name `source`."""
    language = "JSON" if text.lstrip().startswith("{") else "YAML"
    has_mixed_indents = language == "YAML" and "\n\t" in text and "\n " in text
    # YAML forbids tabs in indents, and takes a pasted no-break space for a letter.
    text = text.expandtabs().replace("\xa0", " ")
    for pattern, replacement in _REPAIRS:
        text = pattern.sub(replacement, text)
    loader = _Loader(text)
    try:
        while loader.check_data():
            if (document := loader.get_data()) is not None:
                yield document
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}," if error.problem_mark else ""
        cure = "; indent with spaces only" if has_mixed_indents else ""
        problem = f"{error.problem}{cure}"
        raise InputError(f"{source}{line} is not valid {language}: {problem}") from error
    except ValueError as error:
        raise InputError(f"{source}, line {loader.line}: {error}") from error


class _Loader(Composer, yaml.CBaseLoader):
    """The loader in which no tag makes an object, with YAML 1.2's scalars.

    Python's composer takes the place of libyaml's, so that it can stop at the limits.
    """

    def __init__(self, text: str) -> None:
        yaml.CBaseLoader.__init__(self, text)
        Composer.__init__(self)
        self.line = 1
        self._composed, self._constructed = Extent(), Extent()

    def compose_node(self, parent: Any, index: Any) -> Any:
        event: Any = self.peek_event()
        self.line = event.start_mark.line + 1
        with self._composed:
            return super().compose_node(parent, index)

    def construct_object(self, node: Any, deep: bool = False) -> Any:
        # What an alias repeats is built again, so that it counts towards the limits.
        self.constructed_objects.pop(node, None)
        self.line = node.start_mark.line + 1
        with self._constructed:
            return super().construct_object(node)

    def construct_scalar(self, node: Any) -> Any:
        return node.value if node.style else scalar(node.value)

    def construct_mapping(self, node: Any, deep: bool = False) -> dict[Any, Any]:
        own: dict[str, Any] = {}
        for key, value in node.value:
            name, content = super().construct_scalar(key), self.construct_object(value)
            self.line = key.start_mark.line + 1
            add_entry(own, name, content)
        bases = own.pop("<<", [])
        for base in bases if isinstance(bases, list) else [bases]:
            if not isinstance(base, dict):
                raise InputError("`<<` must be given `key: value` lines to merge")
            own = base | own
        return own


def parse_xml(text: str, source: str) -> Any:
    """What the root element holds, as its YAML form would give it. Errors name `source`."""
    # Its entities could expand without bound.
    if "<!DOCTYPE" in text:
        raise InputError(f"{source}: a DOCTYPE and its entities are not read; remove them")
    extent, depth = Extent(), 0
    try:
        events: Any = ElementTree.iterparse(io.StringIO(text.lstrip()), ("start", "end"))
        for event, _ in events:
            depth += 1 if event == "start" else -1
            extent.grow(event == "start", depth)
        return _element_value(events.root, extent)
    except ElementTree.ParseError as error:
        raise InputError(f"{source} is not valid XML: {error}") from error
    except InputError as error:
        raise InputError(f"{source}: {error}") from error


def _element_value(element: ElementTree.Element, extent: Extent) -> Any:
    """In FileStorage, an element holds keys, items that are named `_`, quoted text or words."""
    if element.find("_") is not None:
        return [_element_value(item, extent) for item in element]
    if len(element):
        mapping: dict[str, Any] = {}
        for child in element:
            add_entry(mapping, child.tag, _element_value(child, extent))
        return mapping
    if (text := (element.text or "").strip()).startswith('"'):
        return text.strip('"')
    extent.grow(len(words := text.split(maxsplit=MAX_VALUES)))
    return scalar(text) if len(words) == 1 else [scalar(word) for word in words]
