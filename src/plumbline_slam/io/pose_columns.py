"""Which column of a pose file is which, by its header. Tools disagree most on where w goes."""

import re
from collections.abc import Iterator
from typing import NamedTuple


class Columns(NamedTuple):
    order: tuple[int, ...]
    """Column indices of the stamp, of x, y and z, and of the quaternion's x, y, z and w."""
    fields: int


TUM_COLUMNS = Columns(tuple(range(8)), 8)
W_FIRST_COLUMNS = Columns((0, 1, 2, 3, 5, 6, 7, 4), 8)

_PART = r"(?:q|quat|quaternion|r|rot|rotation|o|ori|orientation|t|p|pos|position|trans|translation)"
_AXIS = re.compile(rf"{_PART}?([xyzw])|([xyzw]){_PART}")
_QUATERNION_TERM = re.compile(r"(?:q|quat|quaternion|e)([0-4rijks])")
_OTHER_AXES = dict(zip("0rs1i2j3k4", "wwwxxyyzzw", strict=True))
"""In q0 to q3 the real part comes first, and in q1 to q4 last."""
_UNIT = re.compile(r"\s*[(\[](?![\d,\s]*[xyzw0-4][\])]|[wx][\s,]*[xy])[^()\[\]]*[)\]]")
_W_FIRST = re.compile(r"w\W*x\W*y\W*z|\b(?:w|scalar|real)[-_ ](?:part[-_ ])?first")


def named_columns(line: str) -> Iterator[Columns]:
    """Each way to read `line` as a header, the likeliest first. `x y z w x y z` has two."""
    # Split camel case, as in `rotW`.
    header = _UNIT.sub("", re.sub(r"(?<=[a-z])(?=[A-Z])", "_", line).lower()).strip("#%/ \t,;")
    for separator in (r"\s*[,;\t]\s*", r"[\s,;]+"):
        names = re.split(separator, header.rpartition(": ")[2])
        axes = "".join(map(_axis, names))
        yield from _readings(names, axes)
    # Prose and names of several words still give the axes' order.
    axes = "".join(map(_axis, re.split(r"[\s,;()]+", header))).replace("-", "")
    if len(axes) == TUM_COLUMNS.fields - 1:
        yield from _readings(["time"], f"-{axes}")
    elif _W_FIRST.search(line.lower()):
        yield W_FIRST_COLUMNS


def _axis(name: str) -> str:
    """x, y, z or w; or a dash."""
    words = re.findall("[a-z0-9]+", name)
    if term := _QUATERNION_TERM.fullmatch("".join(words[-2:])) or _QUATERNION_TERM.fullmatch(
        "".join(words[-1:])
    ):
        return _OTHER_AXES[term[1]]
    matches = (_AXIS.fullmatch(word) for word in reversed(words))
    return next((match[1] or match[2] for match in matches if match), "-")


def _readings(names: list[str], axes: str) -> Iterator[Columns]:
    times = [n for n, name in enumerate(names) if axes[n] == "-" and re.search("time|stamp", name)]
    # rostopic writes the receive time, and then the message's own stamp.
    stamp = next((n for n in times if "header" in names[n]), next(iter(times), axes.find("-")))
    for start in reversed(range(len(axes))):
        quaternion_axes = axes[start : start + 4]
        others = axes[:start] + "----" + axes[start + 4 :]
        if others == "-" * TUM_COLUMNS.fields and start == 4:
            # Whatever the position is called, it lies between the stamp and the quaternion.
            others = "-xyz----"
        if stamp >= 0 and set(quaternion_axes) == set("xyzw") and set("xyz") <= set(others):
            quaternion = (start + quaternion_axes.index(axis) for axis in "xyzw")
            yield Columns((stamp, *map(others.index, "xyz"), *quaternion), len(axes))
