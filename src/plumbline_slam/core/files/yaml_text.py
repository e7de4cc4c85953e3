"""YAML as people and OpenCV write it, and JSON, which is YAML too.

Values are built here from the parser's events. So the limits hold before anything is allocated,
and no tag can make an object.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from plumbline_slam.core.errors import InputError
from plumbline_slam.core.files.reading import read_text
from plumbline_slam.core.files.values import add_entry, check_extent, scalar, shown

_PARSER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_REPAIRS = (
    # OpenCV's `%YAML:1.0` is no valid directive, `//` is how people comment JSON, and a fence
    # comes with what is copied from a page.
    (re.compile(r"^(?:%YAML|```| *//).*", re.MULTILINE), ""),
    # OpenCV needs no space after a key's colon.
    (re.compile(r"^( *[A-Za-z_][\w.]*):(?=[^\s:])", re.MULTILINE), r"\1: "),
    (re.compile("[\0-\t\v-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]"), "\N{REPLACEMENT CHARACTER}"),
)
_MERGE_KEY = "<<"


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
    has_mixed_indents = "\n\t" in text and "\n " in text
    # YAML forbids tabs in indents, and takes a pasted no-break space for a letter.
    text = text.expandtabs().replace("\xa0", " ")
    for pattern, replacement in _REPAIRS:
        text = pattern.sub(replacement, text)
    language = "JSON" if text.lstrip().startswith("{") else "YAML"
    builder = _Builder(yaml.parse(text, _PARSER))
    try:
        yield from (document for document in builder.documents() if document is not None)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}," if error.problem_mark else ""
        cure = "; indent with spaces only" if has_mixed_indents and language == "YAML" else ""
        raise InputError(
            f"{source}{line} is not valid {language}: {error.problem}{cure}"
        ) from error
    except InputError as error:
        raise InputError(f"{source}, line {builder.line}: {error}") from error
    except (yaml.YAMLError, ValueError) as error:
        raise InputError(f"{source} is not valid {language}: it has a bad character") from error


class _Builder:
    def __init__(self, events: Iterator[Any]) -> None:
        self.line = 1
        self._events = events
        self._values = self._deepest = 0
        self._anchors: dict[str, tuple[Any, int, int]] = {}
        """Each anchor's value, with how many values and levels that has."""

    def documents(self) -> Iterator[Any]:
        for event in self._events:
            if isinstance(event, yaml.NodeEvent):
                yield self._node(event, 0)

    def _node(self, event: Any, depth: int) -> Any:
        self.line = event.start_mark.line + 1
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise InputError(f"the alias {shown(event.anchor)} has no whole value before it")
            value, values, levels = self._anchors[event.anchor]
            self._grow(depth + levels, values)
            return value
        before, deepest, self._deepest = self._values, self._deepest, depth
        self._grow(depth, 1)
        if isinstance(event, yaml.ScalarEvent):
            is_text = event.style or event.tag == "tag:yaml.org,2002:str"
            value = event.value if is_text else scalar(event.value)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self._node(item, depth + 1) for item in self._children()]
        else:
            value = self._mapping(depth + 1)
        if event.anchor:
            self._anchors[event.anchor] = value, self._values - before, self._deepest - depth
        self._deepest = max(self._deepest, deepest)
        return value

    def _mapping(self, depth: int) -> dict[str, Any]:
        own: dict[str, Any] = {}
        for key in self._children():
            self.line = line = key.start_mark.line + 1
            if not isinstance(key, yaml.ScalarEvent):
                raise InputError("a key must be a plain name")
            self._grow(depth, 1)
            value = self._node(next(self._events), depth)
            self.line = line
            add_entry(own, key.value, value)
        bases = own.pop(_MERGE_KEY, [])
        for base in bases if isinstance(bases, list) else [bases]:
            if not isinstance(base, dict):
                raise InputError(f"`{_MERGE_KEY}` must be given `key: value` lines to merge")
            own.update({key: value for key, value in base.items() if key not in own})
        return own

    def _children(self) -> Iterator[Any]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield event

    def _grow(self, depth: int, values: int) -> None:
        self._values += values
        self._deepest = max(self._deepest, depth)
        check_extent(depth, self._values)
