"""A formulation's or a policy's options, which are the fields of its dataclass."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import MISSING, fields, is_dataclass
from inspect import get_annotations
from typing import Any, get_type_hints

import numpy as np
import tomli_w
from pydantic import ConfigDict, TypeAdapter, ValidationError

from wqopt.errors import InputError, nearest

_KEY = "controller.options"


def names(cls: type) -> list[str]:
    return [item.name for item in fields(cls) if item.init] if is_dataclass(cls) else []


def checked(cls: type, options: Mapping[str, Any]) -> dict[str, Any]:
    """Those that differ from their defaults, as the types that the class states."""
    known = names(cls)
    for name in (name for name in options if name not in known):
        remedy = nearest(name, known) if known else f"It has none. To drop them, set {_KEY} = {{}}."
        raise InputError(f"{_KEY}.{name}: {cls.__name__} has no such option. {remedy}")
    for item in fields(cls) if known else ():
        if item.init and item.name not in options and item.default is item.default_factory is MISSING:
            raise InputError(f"{_KEY}.{item.name}: {cls.__name__} needs this option.")
    usual = _defaults(cls)
    changed = {name: value for name, value in options.items() if name not in usual or repr(value) != repr(usual[name])}
    return {name: _as_type(name, deepcopy(value), _type_of(cls, name)) for name, value in changed.items()}


def completed(cls: type, options: Mapping[str, Any]) -> dict[str, Any]:
    """What makes the same instance again: the options as they were given, and the defaults of the rest."""
    return _defaults(cls) | dict(options) | _for_a_study(checked(cls, options))


def _defaults(cls: type) -> dict[str, Any]:
    """Those that a study file can hold."""
    own = [item for item in fields(cls) if item.init] if is_dataclass(cls) else []
    made = {item.name: item.default_factory() for item in own if item.default_factory is not MISSING}
    return _for_a_study({item.name: item.default for item in own} | made)


def _type_of(cls: type, name: str) -> Any:
    """Any, if the annotation names what is imported only for type checkers."""
    owner = next(each for each in cls.__mro__ if name in get_annotations(each))
    alone = type(
        "Option", (), {"__annotations__": {name: get_annotations(owner)[name]}, "__module__": owner.__module__}
    )
    try:
        return get_type_hints(alone, include_extras=True)[name]
    except NameError:
        return Any


def _as_type(name: str, value: Any, wanted: Any) -> Any:
    try:
        typed = TypeAdapter(tuple[wanted], config=ConfigDict(arbitrary_types_allowed=True, allow_inf_nan=False))
        (converted,) = typed.validate_python((value,))
    except ValidationError as error:
        reason = error.errors()[0]["msg"].replace("Input should", "must").partition(", unable")[0]
        raise InputError(f"{_KEY}.{name}: {reason}; got {value!r}.") from None
    if isinstance(value, bool) and not isinstance(converted, bool):
        raise InputError(f"{_KEY}.{name}: expected a number, not true or false.")
    return converted


def of(instance: object) -> dict[str, Any]:
    """Those of its options that a study file can hold."""
    return _for_a_study({name: getattr(instance, name, None) for name in names(type(instance))})


def _for_a_study(values: Mapping[str, Any]) -> dict[str, Any]:
    """Copies, which a run cannot change."""
    plain = {name: value.item() if isinstance(value, np.generic) else value for name, value in values.items()}
    return {name: deepcopy(value) for name, value in plain.items() if _fits_toml(value)}


def _fits_toml(value: object) -> bool:
    try:
        tomli_w.dumps({"value": value})
    except TypeError:
        return False
    return True


def shared_out(classes: Mapping[str, type], options: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """By the name of each of several classes: those of the options that it has. Each must suit one of them at least."""
    known = {name: names(cls) for name, cls in classes.items()}
    offered = {option for each in known.values() for option in each}
    for option in options.keys() - offered:
        remedy = nearest(option, offered) if offered else f"To drop the study's options, set {_KEY} = {{}}."
        raise InputError(f"{_KEY}.{option}: none of {', '.join(classes)} has this option. {remedy}")
    return {name: {option: options[option] for option in options if option in own} for name, own in known.items()}
