"""Typed settings: their base class, and checking values from files and the command line."""

import difflib
from collections.abc import Iterator, Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError
from pydantic.fields import FieldInfo

from plumbline_slam.errors import InputError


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


def flattened(values: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested mappings as one mapping with dotted keys."""
    flat = {}
    for key, value in values.items():
        if isinstance(value, Mapping):
            flat.update(flattened(value, f"{prefix}{key}."))
        else:
            flat[f"{prefix}{key}"] = value
    return flat


def checked(group: type[Group], values: Mapping[str, Any], source: str = "settings") -> Group:
    """`group` with `values` (nested or dotted) over its defaults. Errors name `source`."""
    known = dict(described(group))
    nested: dict[str, Any] = {}
    for key, value in flattened(values).items():
        if key not in known:
            raise unknown_setting(key, list(known), source)
        *parents, leaf = key.split(".")
        branch = nested
        for parent in parents:
            branch = branch.setdefault(parent, {})
        branch[leaf] = value
    try:
        return group.model_validate(nested)
    except ValidationError as error:
        fault = error.errors()[0]
        key = ".".join(str(part) for part in fault["loc"])
        raise InputError(f"{source}: {key} = {fault['input']!r}: {fault['msg']}") from error


def unknown_setting(key: str, known: list[str], source: str) -> InputError:
    same_leaf = [name for name in known if name.endswith(f".{key.lower()}")]
    close = same_leaf or difflib.get_close_matches(key.lower(), known, n=1)
    cure = f"did you mean '{close[0]}'?" if close else "`plumbline settings MODE` lists them all"
    return InputError(f"{source}: unknown setting '{key}'; {cure}")
