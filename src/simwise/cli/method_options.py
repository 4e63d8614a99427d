"""A method's settings, from the [method] table of a problem file."""

import dataclasses
import typing
from collections.abc import Mapping
from typing import Any

from pydantic import ConfigDict, TypeAdapter

from simwise.checks import unknown_name
from simwise.cli.problem_file import Source
from simwise.errors import ProblemError
from simwise.io.text import fold
from simwise.methods.protocol import Settings
from simwise.methods.registry import as_settings


def build_settings(source: Source, table: Mapping[str, Any], name: str | None = None) -> Settings:
    """`name` comes from the command line. The file's options belong to the file's method, so another drops them."""
    options = {fold(key): value for key, value in table.items()}
    own = _method_name(options.pop("name", "auto"))
    if name is not None and _method_name(name) != own:
        return as_settings(_method_name(name))
    with source.at("method", "name"):
        defaults = as_settings(own)
    return _changed(source, defaults, options, ("method",))


def _method_name(name: Any) -> str:
    return fold(str(name)).replace("_", "-")


def _changed(source: Source, defaults: Any, options: Mapping[str, Any], keys: tuple[str, ...]) -> Any:
    names = [field.name for field in dataclasses.fields(defaults) if field.init and not field.name.startswith("_")]
    changes = {}
    for key, value in options.items():
        with source.at(*keys, key):
            if (name := fold(key)) not in names:
                raise unknown_name("option", key, names) if names else ProblemError("This method has no options.")
            if isinstance(value, dict) and dataclasses.is_dataclass(getattr(defaults, name)):
                changes[name] = _changed(source, getattr(defaults, name), value, (*keys, key))
            else:
                changes[name] = _validated(typing.get_type_hints(type(defaults))[name], value)
    with source.at(*keys):
        return dataclasses.replace(defaults, **changes)


def _validated(kind: Any, value: Any) -> Any:
    # The tuple is a carrier: pydantic takes no configuration for a bare dataclass.
    config = ConfigDict(extra="forbid", arbitrary_types_allowed=True)
    return TypeAdapter(tuple[kind], config=config).validate_python((value,))[0]
