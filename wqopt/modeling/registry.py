"""Finding formulations by name. The built-in ones are found as anyone's are."""

import sys
import traceback
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from importlib.metadata import entry_points
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from typing import Any

from wqopt.errors import InputError, nearest
from wqopt.modeling import options
from wqopt.modeling.formulation import Formulation

GROUP = "wqopt.formulations"


def names() -> list[str]:
    return sorted({point.name for point in entry_points(group=GROUP)})


def load(name: str, given: Mapping[str, Any] | None = None) -> Formulation:
    formulation = instance(name, given)
    if not isinstance(formulation, Formulation):
        raise InputError(f"The formulation {name!r} is not a subclass of wqopt.Formulation.")
    return formulation


def instance(name: str, given: Mapping[str, Any] | None = None, also_valid: Iterable[str] = ()) -> object:
    """A new one, with the options that are `given`."""
    cls = class_of(name, also_valid)
    arguments = options.checked(cls, given or {})
    with _loading(name):
        return cls(**arguments)


def class_of(name: str, also_valid: Iterable[str] = ()) -> type:
    """The class with that installed name, or of "path/to/file.py:ClassName"."""
    path, _, class_name = name.rpartition(":")
    points = {point.value: point for point in entry_points(group=GROUP) if point.name.lower() == name.lower()}
    if not points and name.endswith(".py"):
        raise InputError(f"{name} is a file. Name its class too, as in {Path(name).name}:Mine.")
    if not points and not path.endswith(".py"):
        raise InputError(f"There is no formulation or baseline {name!r}. {nearest(name, [*names(), *also_valid])}")
    if len(points) > 1:
        raise InputError(f"Several installed packages offer the formulation {name!r}: {', '.join(points)}.")
    with _loading(name):
        return next(iter(points.values())).load() if points else _from_file(Path(path), class_name)


@contextmanager
def _loading(name: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        frame = traceback.extract_tb(error.__traceback__)[-1]
        cause = f"{type(error).__name__}: {error}"
        if frame.filename != __file__ and not frame.filename.startswith("<"):
            cause += f" ({Path(frame.filename).name}, line {frame.lineno})"
        raise InputError(f"The formulation {name!r} cannot be loaded: {cause}") from error


def name_of(formulation: object) -> str:
    """Its installed name, or else its class's."""
    cls = type(formulation)
    for point in entry_points(group=GROUP):
        if point.attr == cls.__name__ and cls.__module__.startswith(point.module):
            return point.name
    return cls.__name__


def _from_file(path: Path, class_name: str) -> type:
    spec = spec_from_file_location(f"wqopt_formulation_{path.stem}", path)
    if spec is None or spec.loader is None:
        raise ImportError(path)
    if (folder := str(path.absolute().parent)) not in sys.path:
        sys.path.append(folder)  # so that it can import the modules beside it
    module = sys.modules[spec.name] = module_from_spec(spec)
    spec.loader.exec_module(module)
    return getattr(module, class_name)
