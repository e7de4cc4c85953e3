"""Typed settings: their base class, and checking values from files and the command line."""

import difflib
from collections.abc import Iterator, Mapping
from typing import Any, Literal, TypeVar, get_args, get_origin

from pydantic import BaseModel, ConfigDict, ValidationError
from pydantic.fields import FieldInfo

from plumbline_slam.core.errors import InputError
from plumbline_slam.core.files.values import scalar, shown


class Settings(BaseModel):
    """A group of settings. The docstring under each field is its documentation."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True
    )


Group = TypeVar("Group", bound=Settings)


def described(group: type[Settings], prefix: str = "") -> Iterator[tuple[str, FieldInfo]]:
    """Every setting of `group` and of the groups inside it, under its dotted name."""
    for name, field in group.model_fields.items():
        if isinstance(field.default, Settings):
            yield from described(type(field.default), f"{prefix}{name}.")
        else:
            yield prefix + name, field


def entries(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The values inside nested mappings, each under its dotted key."""
    for key, value in values.items():
        if isinstance(value, Mapping):
            yield from entries(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def flattened(values: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested mappings as one mapping with dotted keys."""
    return dict(entries(values, prefix))


def checked(group: type[Group], values: Mapping[str, Any], source: str = "settings") -> Group:
    """`group` with `values` (nested or dotted) over its defaults. Errors name `source`."""
    known = dict(described(group))
    nested: dict[str, Any] = {}
    for key, value in entries(values):
        if key not in known:
            # YAML gives None for a section all of whose lines are commented out.
            if value is None and any(name.startswith(f"{key}.") for name in known):
                continue
            raise unknown_setting(key, list(known), source)
        *parents, leaf = key.split(".")
        branch = nested
        for parent in parents:
            branch = branch.setdefault(parent, {})
        try:
            branch[leaf] = _as_meant(value, known[key].annotation)
        except InputError as error:
            raise InputError(f"{source}: {key} = {shown(value)}: {error}") from error
    try:
        return group.model_validate(nested)
    except ValidationError as error:
        fault = error.errors()[0]
        key = ".".join(str(part) for part in fault["loc"])
        raise InputError(f"{source}: {key} = {shown(fault['input'])}: {fault['msg']}") from error


def _as_meant(value: Any, kind: Any) -> Any:
    """Where pydantic is stricter than people type (`1E3`, `Raw`), or laxer (`true` for 1.0)."""
    if get_origin(kind) is Literal and isinstance(value, str):
        return next((each for each in get_args(kind) if each == value.lower()), value)
    if get_origin(kind) is tuple and isinstance(value, list):
        return [_as_meant(each, get_args(kind)[0]) for each in value]
    if get_origin(kind) is tuple and isinstance(value, str):
        raise InputError("write a list in square brackets, with commas between its values")
    if kind in (int, float):
        number = scalar(value.strip()) if isinstance(value, str) else value
        if isinstance(number, bool):
            raise InputError("give a number")
        return value if number is None else number
    return value


def unknown_setting(key: str, known: list[str], source: str) -> InputError:
    same_leaf = [name for name in known if name.endswith(f".{key.lower()}")]
    close = same_leaf or difflib.get_close_matches(key.lower(), known, n=1)
    cure = f"did you mean '{close[0]}'?" if close else "`plumbline settings MODE` lists them all"
    return InputError(f"{source}: unknown setting {shown(key)}; {cure}")
