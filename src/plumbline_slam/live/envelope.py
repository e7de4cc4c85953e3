"""Serialising a message as named values and arrays.

docs/internals/stage_messages.md has the layout.

A reader builds only the classes that the expected type's annotations name, and their subclasses.
"""

import json
import math
import re
import struct
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from enum import Enum
from functools import cache
from types import UnionType
from typing import Any, TypeVar, Union, get_args, get_origin, get_type_hints

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.errors import InputError

Content = TypeVar("Content")

MAGIC = b"PLMB"
VERSION = 1
MAX_BYTES = 2**26
"""Limit on a message's decompressed arrays: about 200 times a keyframe's."""
MAX_INDEX_BYTES = 2**20
"""Limit on the JSON index: hundreds of times that of any real message."""
ALIGNMENT = 16
"""Bytes. Each array starts at a multiple of this, as the kernels need."""
ZLIB_LEVEL = 1
"""Higher levels take several times as long, and gain little on sensor noise."""

_START = struct.Struct("<4sHHI")
"""Header: magic, version, whether the arrays are compressed, and the index's length."""
_NUMERIC = re.compile(r"\|b1|[<>|][iu][1248]|[<>]f[248]")


def seal(content: Any, packed: bool = False) -> bytes:
    """Serialise a dataclass of arrays, numbers, text and further such dataclasses."""
    values, arrays, size = {}, {}, 0
    blocks: list[bytes | memoryview] = []
    for name, leaf in _leaves("", content):
        if isinstance(leaf, np.ndarray):
            arrays[name] = (leaf.dtype.str, leaf.shape, size)
            padding = -leaf.nbytes % ALIGNMENT
            blocks += [np.ascontiguousarray(leaf).reshape(-1).view(np.uint8).data, bytes(padding)]
            size += leaf.nbytes + padding
        else:
            values[name] = leaf.item() if isinstance(leaf, np.generic) else leaf
    index = json.dumps({"values": values, "arrays": arrays}, separators=(",", ":")).encode()
    if packed:
        blocks = [zlib.compress(b"".join(blocks), ZLIB_LEVEL)]
    return b"".join([_START.pack(MAGIC, VERSION, packed, len(index)), index, *blocks])


def unseal(data: bytes | memoryview, kind: type[Content]) -> Content:
    """Deserialise the output of `seal`, which must hold a `kind`."""
    if len(data) < _START.size or bytes(data[: len(MAGIC)]) != MAGIC:
        raise InputError("a message is not a Plumbline envelope")
    _, version, packed, index_length = _START.unpack_from(data)
    if version != VERSION:
        raise InputError(
            f"a message is an envelope of version {version}, and this node reads version "
            f"{VERSION}; run the same release on every host"
        )
    end = _START.size + index_length
    try:
        if index_length > MAX_INDEX_BYTES:
            raise ValueError("the index is too large")
        index = json.loads(bytes(data[_START.size : end]))
        # A copy, since Numba compiles each kernel anew for an array that is read-only.
        body = bytearray(_unpacked(data[end:]) if packed else data[end:])
        arrays = {name: _array(body, *place) for name, place in index["arrays"].items()}
        return _built("", kind, index["values"] | arrays)
    except (
        AttributeError,
        LookupError,
        OverflowError,
        RecursionError,
        TypeError,
        ValueError,
        zlib.error,
    ) as error:
        raise InputError(
            f"a message is a damaged envelope, or one of another mode or release ({error!r})"
        ) from error


def array_bytes(content: Any) -> int:
    return sum(leaf.nbytes for _, leaf in _leaves("", content) if isinstance(leaf, np.ndarray))


def _leaves(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """(dotted name, value) pairs. A dataclass also gives its class name, and a mapping its keys."""
    if isinstance(value, Mapping):
        yield name, list(value)
        yield from ((_below(name, key), array) for key, array in value.items())
        return
    if not is_dataclass(value):
        yield name, value
        return
    yield name, type(value).__name__
    for field in fields(value):
        yield from _leaves(_below(name, field.name), getattr(value, field.name))


def _below(name: str, field: str) -> str:
    return f"{name}.{field}" if name else field


def _unpacked(data: bytes | memoryview) -> bytes:
    unpacker = zlib.decompressobj()
    body = unpacker.decompress(data, MAX_BYTES)
    if not unpacker.eof:
        raise ValueError("the arrays are cut short, or too large")
    return body


def _array(body: bytearray, dtype: str, shape: list[int], offset: int) -> Array:
    if not _NUMERIC.fullmatch(dtype):
        raise ValueError("an array is not numeric")
    # Multiplying by a string or a list would allocate, and an empty array could have any length.
    if not all(type(each) is int and 0 <= each <= MAX_BYTES for each in (*shape, offset)):
        raise ValueError("an array's shape or place is no count")
    if offset % ALIGNMENT:
        raise ValueError("an array is not aligned")
    return np.frombuffer(body, dtype, math.prod(shape), offset).reshape(shape)


def _built(name: str, annotation: Any, leaves: dict[str, Any]) -> Any:
    leaf = leaves[name]
    if not all(map(_is_plain, leaf if isinstance(leaf, list) else [leaf])):
        raise ValueError(f"'{name}' is nested, or too large")
    for kind in _choices(annotation):
        if isinstance(kind, type) and is_dataclass(kind):
            if isinstance(leaf, str) and leaf == kind.__name__:
                parts = _field_types(kind).items()
                return kind(**{key: _built(_below(name, key), hint, leaves) for key, hint in parts})
        elif kind is Mapping and isinstance(leaf, list):
            return {key: _built(_below(name, key), Array, leaves) for key in leaf}
        elif issubclass(kind, Enum | tuple) or (kind is float and isinstance(leaf, int)):
            return kind(leaf)
        elif isinstance(leaf, kind):
            return leaf
    raise TypeError(f"'{name}' has the wrong type")


def _is_plain(value: Any) -> bool:
    """Whether `value` is no list or dict, nor an integer too large for int64."""
    return abs(value) < 2**63 if isinstance(value, int) else not isinstance(value, list | dict)


def _choices(annotation: Any) -> tuple[Any, ...]:
    """The classes that a value of this annotation may have."""
    if annotation == Array:
        return (np.ndarray,)
    if get_origin(annotation) in (Union, UnionType):
        return tuple(kind for choice in get_args(annotation) for kind in _choices(choice))
    if isinstance(annotation, type) and is_dataclass(annotation):
        return annotation, *(kind for sub in annotation.__subclasses__() for kind in _choices(sub))
    return (get_origin(annotation) or annotation,)


@cache
def _field_types(kind: Any) -> dict[str, Any]:
    hints = get_type_hints(kind)
    return {field.name: hints[field.name] for field in fields(kind)}
