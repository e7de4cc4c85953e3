"""XML as OpenCV's FileStorage writes it: elements that hold words, or further elements."""

from typing import Any
from xml.parsers import expat

from plumbline_slam.core.errors import InputError
from plumbline_slam.core.files.values import MAX_VALUES, add_entry, check_extent, scalar

_LIST_ITEM = "_"


def parse_xml(text: str, source: str) -> Any:
    """What the root element holds, as its YAML form would give it. Errors name `source`."""
    builder, parser = _Builder(), expat.ParserCreate()
    parser.buffer_text = True
    parser.StartDoctypeDeclHandler = _refuse_doctype
    parser.StartElementHandler = builder.start
    parser.CharacterDataHandler = builder.take
    parser.EndElementHandler = builder.end
    try:
        parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        problem = expat.ErrorString(error.code)
        raise InputError(f"{source}, line {error.lineno}, is not valid XML: {problem}") from error
    except InputError as error:
        raise InputError(f"{source}, line {parser.CurrentLineNumber}: {error}") from error
    return builder.root


def _refuse_doctype(*_: Any) -> None:
    """Refuse a DOCTYPE, whose entities could expand without bound or name other files."""
    raise InputError("a DOCTYPE and its entities are not read; remove them")


class _Builder:
    def __init__(self) -> None:
        self.root: Any = None
        self._values = 0
        self._open: list[tuple[list[tuple[str, Any]], list[str]]] = []
        """The children and the text of each element that has not ended."""

    def start(self, *_: Any) -> None:
        self._open.append(([], []))
        self._grow(1)

    def take(self, text: str) -> None:
        self._open[-1][1].append(text)

    def end(self, name: str) -> None:
        children, text = self._open.pop()
        value = self._nested(children) if children else self._words("".join(text))
        if self._open:
            self._open[-1][0].append((name, value))
        else:
            self.root = value

    def _nested(self, children: list[tuple[str, Any]]) -> Any:
        if all(name == _LIST_ITEM for name, _ in children):
            return [value for _, value in children]
        mapping: dict[str, Any] = {}
        for name, value in children:
            add_entry(mapping, name, value)
        return mapping

    def _words(self, text: str) -> Any:
        if text.lstrip().startswith('"'):
            return text.strip().strip('"')
        words = text.split(maxsplit=MAX_VALUES)
        self._grow(len(words))
        return scalar(words[0]) if len(words) == 1 else [scalar(word) for word in words]

    def _grow(self, values: int) -> None:
        self._values += values
        check_extent(len(self._open), self._values)
